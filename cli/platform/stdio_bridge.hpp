// Standard input and output as one socket.
#pragma once

#include <atomic>
#include <future>
#include <utility>

#include <asio/generic/stream_protocol.hpp>

namespace warren::cli {

/// Standard input and output may be files, which cannot be polled, and are shared with other
/// programs, so they must stay blocking. Two threads copy between them and a socket. They outlive
/// this object, since a terminal or a reader may never answer; a process makes only one.
class StdioBridge {
 public:
  explicit StdioBridge(const asio::any_io_executor& executor);

  /// Shutting down its sending side ends standard output, once all is written.
  asio::generic::stream_protocol::socket& socket() { return socket_; }

  /// Set before the socket shows the end of the input. It may be called after this object is gone.
  std::function<std::error_code()> input_error() const {
    return [error = input_error_] { return std::error_code(*error, std::generic_category()); };
  }
  /// Ready once the output has ended. Destroying it does not wait.
  std::future<std::error_code>& output_error() { return output_error_; }

 private:
  asio::generic::stream_protocol::socket socket_;
  std::shared_ptr<std::atomic<int>> input_error_ = std::make_shared<std::atomic<int>>();
  std::future<std::error_code> output_error_;
};

}  // namespace warren::cli
