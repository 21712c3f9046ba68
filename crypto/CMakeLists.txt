warren_library(crypto
  src/error.cpp src/identity.cpp src/keys.cpp src/network.cpp src/node_id.cpp src/primitives.cpp
  src/text.cpp)
target_link_libraries(warren_crypto PRIVATE PkgConfig::warren_sodium Threads::Threads)
