warren_library(transport
  src/address.cpp src/envelope.cpp src/link.cpp src/link_probes.cpp src/mask.cpp src/packet_size.cpp src/peer_cache.cpp
  src/rpc.cpp src/signal.cpp src/splitter.cpp src/stream.cpp src/stream_state.cpp
  src/task_group.cpp src/tcp_carrier.cpp src/timer.cpp src/wire.cpp
  src/quic/congestion.cpp src/quic/connection.cpp src/quic/quic_session.cpp src/quic/writer.cpp src/quic/sha256.cpp
  src/quic/sparse_memory.cpp src/quic/tls.cpp
  src/system/interfaces.cpp src/system/sockets.cpp src/system/system_runtime.cpp src/system/tcp.cpp src/system/udp.cpp)
target_include_directories(warren_transport SYSTEM PUBLIC ${WARREN_ASIO_INCLUDE_DIR})
# Asio 1.22 does not recognise Clang's coroutines by itself, and there picks its allocator by the
# order of includes, so that one file frees what another has made with `new`.
target_compile_definitions(warren_transport
  PUBLIC ASIO_HAS_CO_AWAIT=1 ASIO_HAS_STD_COROUTINE=1 ASIO_HAS_STD_ALIGNED_ALLOC=1)
target_link_libraries(warren_transport
  PUBLIC warren::crypto Threads::Threads
  PRIVATE PkgConfig::warren_quic absl::flat_hash_map protobuf::libprotobuf-lite)
