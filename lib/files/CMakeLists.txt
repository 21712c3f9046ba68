# A service is part of warren::warren. The parent's list names its schema.
target_sources(warren_warren PRIVATE
  src/frames.cpp src/receiver.cpp src/sender.cpp src/source_tree.cpp src/store.cpp)
target_include_directories(warren_warren PUBLIC $<BUILD_INTERFACE:${CMAKE_CURRENT_SOURCE_DIR}/include>)
