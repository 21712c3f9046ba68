// What a stream's handle stands for. Unlike other resources, calling threads use it too.
#pragma once

#include "bindings/c/src/resource.hpp"

namespace warren::c {

/// The reading or the writing of a stream, which one call has at a time.
class Direction {
 public:
  /// Shared, so that a call's work can capture it.
  using Claim = std::shared_ptr<Direction>;

  Claim claim() {
    if (claimed_.exchange(true)) fail(WARREN_ERROR_BUSY, "");
    return {this, [](Direction* direction) { direction->claimed_ = false; }};
  }

  /// Where a blocking call waits for its handler. It uses no descriptor, and never stops.
  asio::io_context& waiting_context() {
    if (!context_) work_.emplace(context_.emplace(1).get_executor());
    return *context_;
  }

 private:
  std::atomic<bool> claimed_ = false;
  std::optional<asio::io_context> context_;
  std::optional<asio::executor_work_guard<asio::io_context::executor_type>> work_;
};

template <>
class Held<Stream> : public Resource {
 public:
  explicit Held(Stream held) : value(std::move(held)) {}

  /// A stream that the program has not finished must not look whole to its peer.
  void end_with_node(Ending ending) override { close(shut_down ? ending : Ending::abrupt); }

  Direction reading;
  Direction writing;
  /// It may be moved only with a claim on both directions.
  Stream value;
  bool shut_down = false;

 private:
  void release(Ending ending) override { ending == Ending::abrupt ? value.abort() : value.close(); }
};

inline std::shared_ptr<Held<Stream>> find_stream(warren_handle handle) {
  return find_as<Held<Stream>>(handle, "a stream");
}

}  // namespace warren::c
