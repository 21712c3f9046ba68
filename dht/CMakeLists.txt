warren_library(dht
  src/closest.cpp src/contact.cpp src/estimates.cpp src/find_service.cpp src/home_index.cpp
  src/item.cpp src/locator.cpp src/lookup.cpp src/overlay.cpp src/routing_table.cpp src/search.cpp
  src/shelf.cpp src/shelf_client.cpp src/shelf_service.cpp)
set_source_files_properties(src/closest.cpp PROPERTIES SKIP_UNITY_BUILD_INCLUSION ON)
warren_schema(warren_dht dht)
warren_schema(warren_dht shelf)
target_link_libraries(warren_dht
  PUBLIC warren::transport PRIVATE absl::flat_hash_map protobuf::libprotobuf-lite)
