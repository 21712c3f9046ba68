// The room that a session gives its peer, and takes of the peer's.
#include "transport/src/quic/quic_session.hpp"

namespace warren::detail {
namespace {

// Twice a stream's, so that one stream that is not read leaves room for the others. What a stream
// borrows beyond its own comes on top.
constexpr std::size_t session_window = 2 * StreamState::assured_buffer;

// Release 0.1 offers this at once, and ends the session at a thousand gaps in a stream.
constexpr std::size_t window_of_first_release = 24 << 20;
// Under two thousand packets, which cannot leave a thousand gaps.
constexpr std::size_t buffer_with_few_gaps = 2'700'000;

/// A reader that catches up looks like a fast path, so only a long one gets more than is assured:
/// a byte for each nanosecond of its round trip.
std::size_t largest_window(const ngtcp2_conn_info& info) {
  return std::clamp<std::size_t>(std::min(info.min_rtt, info.smoothed_rtt),
                                 StreamState::assured_buffer, StreamState::max_buffered);
}

std::size_t beyond_assured(std::size_t window) {
  return window - std::min(window, StreamState::assured_buffer);
}

}  // namespace

void QuicSession::open_session_window() {
  ngtcp2_conn_extend_max_offset(connection_, session_window - first_session_window);
  peer_outlasts_gaps_ = ngtcp2_conn_get_remote_transport_params(connection_)->initial_max_data !=
                        window_of_first_release;
}

std::size_t QuicSession::send_buffer() const {
  if (!peer_outlasts_gaps_) return buffer_with_few_gaps;
  return short_of_memory() ? StreamState::assured_buffer : StreamState::max_buffered;
}

/// Lets the peer send as much as was read, and more if the stream's window should grow.
void QuicSession::credit(StreamState& stream, std::size_t size) {
  const std::size_t window = stream.window.size();
  std::size_t wanted = window;
  if (!stream.released()) {
    const ngtcp2_conn_info info = info_of(connection_);
    wanted = stream.window.on_read(size, context_.runtime.now(), Duration(info.smoothed_rtt));
    wanted = std::max(window, std::min(wanted, largest_window(info)));
  }
  const std::size_t to_borrow = beyond_assured(wanted) - beyond_assured(window);
  const std::size_t borrowed = share_.borrow(to_borrow);
  const std::size_t growth = wanted - window - to_borrow + borrowed;
  stream.window.grow(growth);
  ngtcp2_conn_extend_max_stream_offset(connection_, stream.id(), size + growth);

  const std::size_t withheld = std::min(excess_window_, size + borrowed);
  excess_window_ -= withheld;
  ngtcp2_conn_extend_max_offset(connection_, size + borrowed - withheld);
}

void QuicSession::return_window(const StreamState& stream) {
  const std::size_t borrowed = beyond_assured(stream.window.size());
  share_.give_back(borrowed);
  excess_window_ += borrowed;
}

}  // namespace warren::detail
