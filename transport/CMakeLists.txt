warren_module(transport src)
target_include_directories(warren_transport SYSTEM PUBLIC ${WARREN_ASIO_INCLUDE_DIR})
# Asio 1.22 does not recognise Clang's coroutines by itself, and there picks its allocator by the
# order of includes, so that one file frees what another has made with `new`.
target_compile_definitions(warren_transport
  PUBLIC ASIO_HAS_CO_AWAIT=1 ASIO_HAS_STD_COROUTINE=1)
if(WIN32)
  # Windows 10, whose C library has no `aligned_alloc`.
  target_compile_definitions(warren_transport
    PUBLIC _WIN32_WINNT=0x0A00 WIN32_LEAN_AND_MEAN NOMINMAX NOGDI ASIO_DISABLE_STD_ALIGNED_ALLOC)
  target_link_libraries(warren_transport PUBLIC ws2_32 mswsock PRIVATE iphlpapi ntdll)
else()
  target_compile_definitions(warren_transport PUBLIC ASIO_HAS_STD_ALIGNED_ALLOC=1)
endif()
target_link_libraries(warren_transport
  PUBLIC warren::crypto Threads::Threads
  PRIVATE PkgConfig::warren_quic absl::any_invocable absl::flat_hash_map protobuf::libprotobuf-lite)
