#include "lib/src/core/backlog.hpp"

#include <asio/error.hpp>

namespace warren::detail {
namespace {

constexpr Duration backlog_review_interval = 250ms;

/// Its opener has given up, or its session has ended before all of it came.
bool is_abandoned(const StreamState& stream) {
  return stream.failure() && stream.failure() != asio::error::eof;
}

/// Removes and resets the streams that `matches`.
template <class Predicate>
void reset_streams(std::list<std::shared_ptr<StreamState>>& streams, ResetCode code,
                   Predicate matches) {
  streams.remove_if([&](const std::shared_ptr<StreamState>& stream) {
    if (!matches(*stream)) return false;
    stream->abort(code);
    return true;
  });
}

}  // namespace

Backlog::Backlog(Runtime& runtime, std::size_t capacity)
    : runtime_(runtime),
      capacity_(capacity),
      answered_(runtime),
      review_(runtime.timers(), [this] { review_unanswered(); }) {}

bool Backlog::has_room() const {
  return !answered_.closed() && !stalled() && unanswered_.size() < max_unanswered;
}

void Backlog::push(const std::shared_ptr<StreamState>& stream) {
  if (!has_room()) {
    runtime_.monitor.drop(Drop::limit_reached);
    stream->abort(ResetCode::limit_reached);
    return;
  }
  unanswered_.push_back(stream);
  answer();
  if (!unanswered_.empty()) review_.set_if_earlier(runtime_.now() + backlog_review_interval);
}

Task<Stream> Backlog::pop() {
  return answered_.pop([this](std::shared_ptr<StreamState> state) {
    state->on_taken();
    Stream stream(std::move(state));
    answer();
    return stream;
  });
}

void Backlog::drop_streams_of(const NodeId& peer) {
  for (Streams* streams : {&answered_.items(), &unanswered_}) {
    reset_streams(*streams, ResetCode::aborted,
                  [&](const StreamState& stream) { return stream.peer() == peer; });
  }
  answer();
}

void Backlog::close() {
  review_.cancel();
  answered_.close();
  for (Streams* streams : {&answered_.items(), &unanswered_})
    reset_streams(*streams, ResetCode::aborted, [](const StreamState&) { return true; });
}

bool Backlog::stalled() const {
  return answered_.size() >= capacity_ && runtime_.now() >= last_answer_ + patience;
}

void Backlog::answer() {
  while (answered_.size() < capacity_ && !unanswered_.empty()) {
    std::shared_ptr<StreamState> stream = std::move(unanswered_.front());
    unanswered_.pop_front();
    stream->accept();
    last_answer_ = runtime_.now();
    answered_.push(std::move(stream));
  }
}

void Backlog::review_unanswered() {
  reset_streams(unanswered_, ResetCode::aborted, is_abandoned);
  const bool refuses_all = stalled();
  std::size_t orphaned = 0;
  reset_streams(unanswered_, ResetCode::limit_reached, [&](const StreamState& stream) {
    if (stream.detached()) orphaned += stream.unread();
    const bool refused = refuses_all || (stream.detached() && orphaned > max_orphaned_bytes);
    if (refused) runtime_.monitor.drop(Drop::limit_reached);
    return refused;
  });
  if (!unanswered_.empty()) review_.set(runtime_.now() + backlog_review_interval);
}

}  // namespace warren::detail
