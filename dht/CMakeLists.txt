warren_module(dht src)
set_source_files_properties(src/routing/closest.cpp PROPERTIES SKIP_UNITY_BUILD_INCLUSION ON)
warren_schema(warren_dht src/routing/dht)
warren_schema(warren_dht src/storage/storage)
target_link_libraries(warren_dht
  PUBLIC warren::transport PRIVATE absl::flat_hash_map protobuf::libprotobuf-lite)
