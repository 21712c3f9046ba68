warren_library(warren
  src/devices.cpp src/diagnose.cpp src/endpoints.cpp src/frame_stream.cpp src/identity_file.cpp
  src/node.cpp src/node_core.cpp
  src/peer_store.cpp src/posix_file.cpp src/publisher.cpp src/requests.cpp src/services.cpp
  src/shelf_store.cpp src/sqlite.cpp src/status.cpp)
warren_schema(warren_warren lib)
warren_schema(warren_warren community/community)
warren_schema(warren_warren files/files)
warren_schema(warren_warren friends/friends)
target_link_libraries(warren_warren
  PUBLIC warren::nat PRIVATE absl::flat_hash_map protobuf::libprotobuf-lite SQLite::SQLite3)

add_subdirectory(community)
add_subdirectory(files)
add_subdirectory(friends)
add_subdirectory(mail)
add_subdirectory(records)
add_subdirectory(sim)
