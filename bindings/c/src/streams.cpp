// Reading, writing and ending a stream.
#include <asio/bind_cancellation_slot.hpp>
#include <asio/bind_executor.hpp>
#include <asio/redirect_error.hpp>
#include <asio/use_awaitable.hpp>

#include "bindings/c/src/arguments.hpp"
#include "bindings/c/src/call.hpp"
#include "bindings/c/src/held_stream.hpp"
#include "bindings/c/src/socket_bridge.hpp"

namespace warren::c {
namespace {

void check_stream(const std::error_code& error) {
  // A caller must be able to tell a stream that is gone from a call that it may repeat.
  if (error == asio::error::timed_out)
    fail(WARREN_ERROR_CONNECTION_RESET, "the peer has been silent for too long");
  if (error) throw std::system_error(error);
}

/// Does a blocking read or write on the calling thread. Going through the node's would cost two
/// context switches even where the bytes, or the room for them, are there already.
class BlockingTransfer {
 public:
  BlockingTransfer(Held<Stream>& stream, Direction& direction, const warren_wait* wait)
      : thread_(*stream.thread()), claim_(direction.claim()), deadline_(deadline_of(wait)) {
    if (!stream.is_open() || thread_.halted()) fail_as_closed();
  }

  /// `start` takes a handler. Returns the size, which is zero at the end of the stream.
  template <class Start>
  std::size_t run(const Start& start) {
    asio::io_context& context = claim_->waiting_context();
    asio::cancellation_signal cancellation;
    std::error_code error;
    std::size_t size = 0;
    const auto store = [&](std::error_code failure, std::size_t moved) {
      error = failure;
      size = moved;
    };
    const asio::any_io_executor here = context.get_executor();
    start(asio::bind_executor(here, asio::bind_cancellation_slot(cancellation.slot(), store)));
    const bool expired = (deadline_ ? context.run_one_until(*deadline_) : context.run_one()) == 0;
    if (expired) {
      cancellation.emit(asio::cancellation_type::terminal);
      context.run_one();
    }
    if (error == asio::error::operation_aborted) {
      // Like every other call, this one sleeps through `exit`.
      while (thread_.halted()) std::this_thread::sleep_for(std::chrono::hours(1));
      fail(expired ? WARREN_ERROR_TIMED_OUT : WARREN_ERROR_CANCELLED, "");
    }
    if (error != asio::error::eof) check_stream(error);
    return size;
  }

 private:
  NodeThread& thread_;
  Direction::Claim claim_;
  std::optional<Deadline> deadline_;
};

Task read_some(Stream& stream, asio::mutable_buffer buffer, std::size_t* size) {
  std::error_code error;
  *size = co_await stream.async_read_some(buffer, asio::redirect_error(asio::use_awaitable, error));
  if (error != asio::error::eof) check_stream(error);
}

Task write_all(Stream& stream, asio::const_buffer rest, std::size_t* written) {
  while (rest.size() > 0) {
    std::error_code error;
    const std::size_t size =
        co_await stream.async_write_some(rest, asio::redirect_error(asio::use_awaitable, error));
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
    if (wait != nullptr && wait->queue != 0) {
      return call_on(held, wait, nullptr, [=, claim = held->reading.claim()](Call&) {
        return read_some(held->value, room, size);
      });
    }
    BlockingTransfer transfer(*held, held->reading, wait);
    *size = transfer.run([&](auto handler) { held->value.async_read_some(room, handler); });
    return int{WARREN_OK};
  });
}

extern "C" int warren_write(warren_handle stream, const void* data, size_t size, size_t* written,
                            const warren_wait* wait) {
  return guarded([&] {
    if (written != nullptr) *written = 0;
    const auto held = find_stream(stream);
    const asio::const_buffer bytes(size > 0 ? required(data, "the data") : data, size);
    if (wait != nullptr && wait->queue != 0) {
      return call_on(held, wait, nullptr, [=, claim = held->writing.claim()](Call&) {
        return write_all(held->value, bytes, written);
      });
    }
    BlockingTransfer transfer(*held, held->writing, wait);
    for (asio::const_buffer rest = bytes; rest.size() > 0;) {
      rest += transfer.run([&](auto handler) { held->value.async_write_some(rest, handler); });
      if (written != nullptr) *written = size - rest.size();
    }
    return int{WARREN_OK};
  });
}

extern "C" int warren_shutdown(warren_handle stream) {
  return guarded([&] {
    const auto held = find_stream(stream);
    const Direction::Claim writing = held->writing.claim();
    return call_on(held, nullptr, nullptr, [=](Call&) {
      held->value.shutdown_send();
      held->shut_down = true;
    });
  });
}

extern "C" int warren_stream_to_socket(warren_handle stream, int* descriptor) {
  return guarded([&] {
    *required(descriptor, "descriptor") = -1;
    const auto held = find_stream(stream);
    const Direction::Claim reading = held->reading.claim();
    const Direction::Claim writing = held->writing.claim();
    SocketPair pair = make_socket_pair();
    const int result = call_on(held, nullptr, nullptr, [held, &pair](Call&) {
      bridge_to_socket(*held->thread(), held->value, held->shut_down, pair);
      held->close(Ending::graceful);
    });
    if (result == WARREN_OK) *descriptor = pair.program.release();
    return result;
  });
}

}  // namespace warren::c
