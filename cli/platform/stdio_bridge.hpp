// Standard input and output, as blocking calls or as one socket.
#pragma once

#include <atomic>
#include <cstdint>
#include <future>
#include <span>
#include <utility>

#include <asio/generic/stream_protocol.hpp>

namespace warren::cli {

/// These two block, and throw if they fail. The first waits for a byte and adds what follows at
/// once, and returns 0 at the end.
std::size_t read_stdin(std::span<std::uint8_t> room);
void write_stdout(std::span<const std::uint8_t> bytes);

/// Standard input and output may be files, which cannot be polled, and are shared with other
/// programs, so they must stay blocking. Two threads copy between them and a socket. They outlive
/// this object, since a terminal or a reader may never answer; a process makes only one.
class StdioBridge {
 public:
  explicit StdioBridge(const asio::any_io_executor& executor);
  StdioBridge(const StdioBridge&) = delete;
  StdioBridge& operator=(const StdioBridge&) = delete;
  ~StdioBridge() { cut_output_short(); }

  /// Shutting down its sending side ends standard output, once all is written.
  asio::generic::stream_protocol::socket& socket() { return socket_; }

  /// Says that the end which follows is not the true one. If standard output is a TCP connection,
  /// it then ends with a reset, as it does if this process is killed.
  void cut_output_short() { *output_cut_ = true; }

  /// Set before the socket shows the end of the input. It may be called after this object is gone.
  std::function<std::error_code()> input_error() const {
    return [error = input_error_] { return std::error_code(*error, std::generic_category()); };
  }
  /// Ready once the output has ended. Destroying it does not wait.
  std::future<std::error_code>& output_error() { return output_error_; }

 private:
  asio::generic::stream_protocol::socket socket_;
  std::shared_ptr<std::atomic<int>> input_error_ = std::make_shared<std::atomic<int>>();
  std::shared_ptr<std::atomic<bool>> output_cut_ = std::make_shared<std::atomic<bool>>();
  std::future<std::error_code> output_error_;
};

}  // namespace warren::cli
