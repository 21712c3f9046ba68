# The libraries are static, so a program links what they use too.
include(${CMAKE_CURRENT_LIST_DIR}/dependencies.cmake)
include(${CMAKE_CURRENT_LIST_DIR}/warren-targets.cmake)
