#include "cli/udp_tunnel.hpp"

#include <asio/read.hpp>
#include <asio/redirect_error.hpp>
#include <asio/use_awaitable.hpp>
#include <asio/write.hpp>

namespace warren::cli {
namespace {

constexpr std::string_view udp_service_prefix = "udp:";
constexpr std::size_t max_udp_service_name = 64 - udp_service_prefix.size();
constexpr std::size_t max_throttled_notes = 16;
constexpr std::chrono::minutes note_interval(1);
/// How long a count holds for each session in it, which keeps counting to a small share of the
/// time.
constexpr std::chrono::microseconds count_life_per_session(200);
constexpr std::chrono::seconds udp_greeting_timeout(10);
constexpr std::chrono::milliseconds unasked_pong_interval(200);

}  // namespace

asio::awaitable<void> Wakeup::wait(Clock::time_point limit) {
  timer_.expires_at(limit);
  std::error_code ignored;
  co_await timer_.async_wait(asio::redirect_error(asio::use_awaitable, ignored));
  const asio::cancellation_state state = co_await asio::this_coro::cancellation_state;
  if (state.cancelled() != asio::cancellation_type::none)
    throw std::system_error(asio::error::operation_aborted);
}

void ThrottledNotes::note(const std::string& text) {
  const Clock::time_point now = Clock::now();
  std::erase_if(told_, [&](const auto& told) { return now - told.second >= note_interval; });
  if (told_.size() < max_throttled_notes && told_.emplace(text, now).second) output_.note(text);
}

UdpChannel::UdpChannel(Node& node, const std::string& service)
    : node_(node.borrow()), name_(std::string(udp_service_prefix) + service) {
  if (service.empty() || service.size() > max_udp_service_name) {
    throw std::system_error(asio::error::invalid_argument, "a UDP service's name is 1 to 60 bytes");
  }
  socket_ = node.datagrams(name_);
}

bool UdpChannel::has_one_session(const NodeId& peer) {
  const Clock::time_point now = Clock::now();
  if (now >= next_count_) {
    sessions_.clear();
    const Statistics statistics = node_.statistics();
    for (const Statistics::Peer& session : statistics.peers) ++sessions_[session.id];
    next_count_ = now + count_life_per_session * std::ssize(statistics.peers);
  }
  const auto found = sessions_.find(peer);
  return found != sessions_.end() && found->second == 1;
}

asio::awaitable<std::string> read_udp_greeting(std::shared_ptr<Stream> stream, std::size_t size) {
  asio::steady_timer limit(co_await asio::this_coro::executor, udp_greeting_timeout);
  limit.async_wait([stream](std::error_code error) {
    if (!error) stream->abort();
  });
  std::string bytes(size, 0);
  try {
    co_await asio::async_read(*stream, asio::buffer(bytes), asio::use_awaitable);
  } catch (const std::system_error&) {
    if (Clock::now() < limit.expiry()) throw;
    throw std::system_error(asio::error::timed_out);
  }
  co_return bytes;
}

UdpTunnel::UdpTunnel(std::shared_ptr<UdpChannel> channel, const NodeId& peer, TunnelId id,
                     Deliver deliver)
    : channel_(std::move(channel)),
      peer_(peer),
      id_(id),
      deliver_(std::move(deliver)),
      queued_(channel_->node().get_executor()),
      changed_(channel_->node().get_executor()) {}

void UdpTunnel::attach(std::shared_ptr<Stream> stream, std::string greeting) {
  detach();
  urgent_ = std::move(greeting);
  stream_ = std::move(stream);
  attached_at_ = Clock::now();
  // What waits now is unanswered as soon as it has gone.
  unanswered_since_ = queue_.empty() ? std::nullopt : std::optional(attached_at_);
  // The peer may be a new process, whose serial numbers start again.
  reassembler_ = {};
  channel_->recount_sessions();
  tasks_ = channel_->node().task_scope();
  tasks_.spawn(run(shared_from_this(), stream_, &UdpTunnel::read_frames));
  tasks_.spawn(run(shared_from_this(), stream_, &UdpTunnel::write_packets));
}

void UdpTunnel::detach() {
  if (const std::shared_ptr<Stream> stream = std::exchange(stream_, nullptr)) stream->abort();
  tasks_ = {};
  changed_.notify();
}

void UdpTunnel::send(UdpPacket packet) {
  if (packet.data.size() > max_udp_payload) return;
  const Clock::time_point now = Clock::now();
  if (!unanswered_since_ || !attached()) changed_.notify();
  if (!unanswered_since_) unanswered_since_ = now;
  queue_.push(std::move(packet), now);
  queued_.notify();
}

void UdpTunnel::on_fragment(const UdpFragment& fragment) {
  if (!attached()) return;
  unanswered_since_.reset();
  if (const std::optional<UdpPacket> packet = reassembler_.add(fragment)) deliver_(*packet);
}

asio::awaitable<void> UdpTunnel::run(std::shared_ptr<UdpTunnel> self,
                                     std::shared_ptr<Stream> stream, Work work) {
  try {
    co_await std::invoke(work, *self, *stream);
  } catch (const std::system_error&) {
    if (self->stream_ == stream) self->detach();
  }
}

asio::awaitable<void> UdpTunnel::read_frames(Stream& stream) {
  std::string header(UdpFrame::size, 0);
  for (;;) {
    co_await asio::async_read(stream, asio::buffer(header), asio::use_awaitable);
    const std::optional<UdpFrame> frame = UdpFrame::decode(header);
    if (!frame) throw std::system_error(Error::protocol_violation);
    UdpPacket packet{frame->flow, std::string(frame->length, 0)};
    for (asio::mutable_buffer rest = asio::buffer(packet.data); rest.size() > 0;) {
      const std::size_t size = co_await stream.async_read_some(rest, asio::use_awaitable);
      rest += size;
      on_stream_data();
    }
    // Once the stream is detached, whoever takes the packets may be gone.
    if (stream_.get() != &stream) co_return;
    unanswered_since_.reset();
    if (frame->kind == UdpFrame::Kind::packet) deliver_(packet);
    if (frame->kind == UdpFrame::Kind::ping) send_frame(UdpFrame::Kind::pong);
  }
}

asio::awaitable<void> UdpTunnel::write_packets(Stream& stream) {
  while (stream_.get() == &stream) {
    queue_.drop_stale(attached_at_, Clock::now());
    if (!urgent_.empty()) {
      const std::string bytes = std::exchange(urgent_, {});
      co_await asio::async_write(stream, asio::buffer(bytes), asio::use_awaitable);
    } else if (queue_.empty()) {
      co_await queued_.wait();
    } else {
      asio::awaitable<void> writing = write_packet(stream, queue_.pop());
      co_await std::move(writing);
    }
  }
}

asio::awaitable<void> UdpTunnel::write_packet(Stream& stream, UdpPacket packet) {
  std::vector<std::string> datagrams;
  if (channel_->has_one_session(peer_)) datagrams = UdpFragment::split(id_, serial_++, packet);
  if (datagrams.empty()) {
    const UdpFrame header{UdpFrame::Kind::packet, packet.flow,
                          static_cast<std::uint16_t>(packet.data.size())};
    const std::string frame = header.encode() + packet.data;
    co_await asio::async_write(stream, asio::buffer(frame), asio::use_awaitable);
    co_return;
  }
  try {
    for (const std::string& datagram : datagrams) co_await channel_->socket().send(peer_, datagram);
  } catch (const std::system_error& error) {
    // With no path the packet is lost, as on any network. The stream tells if that is for good.
    if (error.code() == asio::error::operation_aborted) throw;
  }
}

/// On a slow link a ping or a pong may wait for seconds behind packets, which must show life too.
void UdpTunnel::on_stream_data() {
  unanswered_since_.reset();
  const Clock::time_point now = Clock::now();
  if (now < next_pong_) return;
  next_pong_ = now + unasked_pong_interval;
  send_frame(UdpFrame::Kind::pong);
}

void UdpTunnel::send_frame(UdpFrame::Kind kind) {
  if (urgent_.empty()) urgent_ = UdpFrame{kind}.encode();
  queued_.notify();
}

}  // namespace warren::cli
