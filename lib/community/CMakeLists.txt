target_sources(warren_warren PRIVATE
  src/community.cpp src/community_keys.cpp src/coordinator.cpp src/fellowship.cpp src/mesh.cpp
  src/registrar.cpp src/roster.cpp src/roster_store.cpp
  src/tunnel/addressing.cpp src/tunnel/offload.cpp src/tunnel/tun_device.cpp src/tunnel/tunnel.cpp)
target_include_directories(warren_warren PUBLIC $<BUILD_INTERFACE:${CMAKE_CURRENT_SOURCE_DIR}/include>)
