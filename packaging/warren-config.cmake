# The C++ library's folder, `warren`, and the C library's, `warren-c`, each have a copy of this file,
# so that either package works without the other. CMake may find either copy.
include(${CMAKE_CURRENT_LIST_DIR}/../warren-c/warren-c-targets.cmake OPTIONAL)
if(TARGET warren::c)
  set(warren_c_FOUND TRUE)
else()
  set(warren_c_FOUND FALSE)
endif()

if(warren_FIND_REQUIRED_c AND NOT warren_c_FOUND)
  set(warren_FOUND FALSE)
  set(warren_NOT_FOUND_MESSAGE "The C library is not installed. Its package is libwarren-c-dev.")
elseif(warren_FIND_REQUIRED_c AND warren_FIND_COMPONENTS MATCHES "^c$")
  # The shared library needs nothing else.
elseif(EXISTS ${CMAKE_CURRENT_LIST_DIR}/../warren/warren-targets.cmake)
  # The C++ libraries are static, so a program links what they use too.
  include(${CMAKE_CURRENT_LIST_DIR}/../warren/dependencies.cmake)
  include(${CMAKE_CURRENT_LIST_DIR}/../warren/warren-targets.cmake)
else()
  set(warren_FOUND FALSE)
  set(warren_NOT_FOUND_MESSAGE
    "The C++ library is not installed. Its package is libwarren-dev. For C, ask for COMPONENTS c.")
endif()
