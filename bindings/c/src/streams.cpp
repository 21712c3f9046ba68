// Reading, writing and ending a stream.
#include <asio/redirect_error.hpp>
#include <asio/use_awaitable.hpp>

#include "bindings/c/src/arguments.hpp"
#include "bindings/c/src/call.hpp"
#include "bindings/c/src/socket_bridge.hpp"

namespace warren::c {
namespace {

void require_idle(bool busy) {
  if (busy) fail(WARREN_ERROR_BUSY, "");
}

/// Holds one direction of a stream for one call.
class DirectionInUse {
 public:
  explicit DirectionInUse(bool& busy) : busy_(busy) { require_idle(std::exchange(busy, true)); }
  DirectionInUse(const DirectionInUse&) = delete;
  DirectionInUse& operator=(const DirectionInUse&) = delete;
  ~DirectionInUse() { busy_ = false; }

 private:
  bool& busy_;
};

void check_stream(const std::error_code& error) {
  // A caller must be able to tell a stream that is gone from a call that it may repeat.
  if (error == asio::error::timed_out)
    fail(WARREN_ERROR_CONNECTION_RESET, "the peer has been silent for too long");
  if (error) throw std::system_error(error);
}

Task read_some(Held<Stream>& stream, asio::mutable_buffer buffer, std::size_t* size) {
  const DirectionInUse in_use(stream.reading);
  std::error_code error;
  *size = co_await stream.value.async_read_some(buffer,
                                                asio::redirect_error(asio::use_awaitable, error));
  if (error != asio::error::eof) check_stream(error);
}

Task write_all(Held<Stream>& stream, asio::const_buffer rest, std::size_t* written) {
  const DirectionInUse in_use(stream.writing);
  while (rest.size() > 0) {
    std::error_code error;
    const std::size_t size = co_await stream.value.async_write_some(
        rest, asio::redirect_error(asio::use_awaitable, error));
    check_stream(error);
    rest += size;
    if (written != nullptr) *written += size;
  }
}

}  // namespace

extern "C" int warren_stream_peer(warren_handle stream, warren_peer* peer) {
  return guarded([&] {
    const Output output(peer, "the peer");
    const auto held = find_stream(stream);
    return call_on(held, nullptr, nullptr, [=](Call&) {
      const Path path = held->value.path();
      output.set({.id = to_c(held->value.peer()),
                  .direct = path.kind == Path::Kind::direct,
                  .rtt_us = static_cast<std::uint64_t>(path.rtt / std::chrono::microseconds(1))});
    });
  });
}

extern "C" int warren_read(warren_handle stream, void* buffer, size_t capacity, size_t* size,
                           const warren_wait* wait) {
  return guarded([&] {
    cleared(size, "size");
    const auto held = find_stream(stream);
    const asio::mutable_buffer room(buffer_argument(buffer, capacity, 1), capacity);
    return call_on(held, wait, nullptr, [=](Call&) { return read_some(*held, room, size); });
  });
}

extern "C" int warren_write(warren_handle stream, const void* data, size_t size, size_t* written,
                            const warren_wait* wait) {
  return guarded([&] {
    if (written != nullptr) *written = 0;
    const auto held = find_stream(stream);
    const asio::const_buffer bytes(size > 0 ? required(data, "the data") : data, size);
    return call_on(held, wait, nullptr, [=](Call&) { return write_all(*held, bytes, written); });
  });
}

extern "C" int warren_shutdown(warren_handle stream) {
  return guarded([&] {
    const auto held = find_stream(stream);
    return call_on(held, nullptr, nullptr, [=](Call&) {
      require_idle(held->writing);
      held->value.shutdown_send();
      held->shut_down = true;
    });
  });
}

extern "C" int warren_stream_to_socket(warren_handle stream, int* descriptor) {
  return guarded([&] {
    *required(descriptor, "descriptor") = -1;
    const auto held = find_stream(stream);
    SocketPair pair = make_socket_pair();
    const int result = call_on(held, nullptr, nullptr, [held, &pair](Call&) {
      require_idle(held->reading || held->writing);
      bridge_to_socket(*held->thread(), held->value, held->shut_down, pair);
      held->close(Ending::graceful);
    });
    if (result == WARREN_OK) *descriptor = pair.program.release();
    return result;
  });
}

}  // namespace warren::c
