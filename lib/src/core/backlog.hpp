// The streams that wait for a listener to accept them.
#pragma once

#include <list>

#include <warren/stream.hpp>

#include "lib/src/core/async_queue.hpp"
#include "transport/src/quic/stream_state.hpp"

namespace warren::detail {

/// Streams within the capacity are answered at once. The rest are answered as room comes free, so
/// that their openers wait meanwhile.
class Backlog {
 public:
  static constexpr std::size_t max_unanswered = 4096;
  /// In those of them whose session has ended, and which its flow control therefore bounds no more.
  static constexpr std::size_t max_orphaned_bytes = 16 << 20;
  /// A full backlog from which nothing is taken for this long refuses the rest.
  static constexpr Duration patience = 5s;

  Backlog(Runtime& runtime, std::size_t capacity);

  bool has_room() const;
  /// Resets the stream if there is no room.
  void push(const std::shared_ptr<StreamState>& stream);
  /// Throws `operation_aborted` once closed. The caller may be on any executor.
  Task<Stream> pop();
  void drop_streams_of(const NodeId& peer);
  /// Aborts what nobody took.
  void close();

 private:
  using Streams = std::list<std::shared_ptr<StreamState>>;

  bool stalled() const;
  void answer();
  void review_unanswered();

  Runtime& runtime_;
  std::size_t capacity_;
  AsyncQueue<std::shared_ptr<StreamState>> answered_;
  Streams unanswered_;
  Time last_answer_{};
  Timer review_;
};

}  // namespace warren::detail
