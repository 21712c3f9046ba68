warren_module(transport src)
target_include_directories(warren_transport SYSTEM PUBLIC ${WARREN_ASIO_INCLUDE_DIR})
# Asio 1.22 does not recognise Clang's coroutines by itself, and there picks its allocator by the
# order of includes, so that one file frees what another has made with `new`.
target_compile_definitions(warren_transport
  PUBLIC ASIO_HAS_CO_AWAIT=1 ASIO_HAS_STD_COROUTINE=1 ASIO_HAS_STD_ALIGNED_ALLOC=1)
target_link_libraries(warren_transport
  PUBLIC warren::crypto Threads::Threads
  PRIVATE PkgConfig::warren_quic absl::any_invocable absl::flat_hash_map protobuf::libprotobuf-lite)
