warren_module(warren src friends services)
warren_schema(warren_warren src/core/requests)
warren_schema(warren_warren friends/friends)
warren_schema(warren_warren services/community/community)
warren_schema(warren_warren services/files/files)
warren_schema(warren_warren services/pubsub/pubsub)
target_link_libraries(warren_warren
  PUBLIC warren::nat
  PRIVATE absl::flat_hash_map protobuf::libprotobuf-lite SQLite::SQLite3 PkgConfig::warren_files)

add_subdirectory(sim)
