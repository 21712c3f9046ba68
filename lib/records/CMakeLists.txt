target_sources(warren_warren PRIVATE src/records.cpp src/topics.cpp)
target_include_directories(warren_warren PUBLIC $<BUILD_INTERFACE:${CMAKE_CURRENT_SOURCE_DIR}/include>)
