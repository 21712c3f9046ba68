warren_module(nat src)
warren_schema(warren_nat src/nat)
warren_schema(warren_nat src/signaling/mailbox)
target_link_libraries(warren_nat
  PUBLIC warren::dht
  PRIVATE absl::flat_hash_map protobuf::libprotobuf-lite PkgConfig::warren_miniupnpc
          ${WARREN_NATPMP_LIBRARY})
if(WIN32)
  # For libnatpmp, and so after it.
  target_link_libraries(warren_nat PRIVATE -lws2_32)
endif()
