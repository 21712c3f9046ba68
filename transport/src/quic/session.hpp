// The interface of a QUIC connection, free of ngtcp2's types.
#pragma once

#include "transport/src/path/link.hpp"
#include "transport/src/platform/processor.hpp"
#include "transport/src/quic/buffer_budget.hpp"
#include "transport/src/quic/stream_state.hpp"
#include "transport/src/rpc/rpc.hpp"

namespace warren::detail {

class TlsIdentity;

/// What the sessions of one node share.
struct SessionContext {
  SessionContext(Runtime& node_runtime, const Self& node) : runtime(node_runtime), self(node) {}

  Runtime& runtime;
  const Self& self;
  /// Must `accept` or `abort` the stream.
  std::function<void(const std::shared_ptr<StreamState>&)> on_stream;
  std::function<void(const NodeId& from, ByteView)> on_datagram;

  bool fast_aes = has_aes_instructions();
  /// Made for the first session; most routers never have one.
  std::shared_ptr<TlsIdentity> tls;
  BufferBudget buffers;
};

/// A QUIC connection over a link, with both ends proven by their keys.
class Session : public Resource {
 public:
  /// Open at once, from each end.
  static constexpr std::size_t max_streams = 1024;
  /// Fits one packet, beside QUIC's own framing.
  static constexpr std::size_t max_datagram = 1400;
  /// Those who can wait do so from the first of these on, and past the second datagrams are lost.
  static constexpr std::size_t enough_queued_datagrams = 256;
  static constexpr std::size_t max_queued_datagrams = 512;

  virtual bool established() const = 0;
  /// Why it ended; empty while it lasts.
  virtual std::error_code error() const = 0;
  /// Notified when it is established or ends, a stream is answered or ends, or room comes free.
  virtual AsyncEvent& changed() = 0;

  // The first flights may travel outside the link, which saves a round trip. They hold the
  // handshake alone, so a replay gains nothing.

  /// For a client whose link is not bound yet, and once at most.
  virtual Bytes write_client_flight() = 0;
  /// For a server whose link has a path. Empty if `flight` is not a client's first.
  virtual Bytes answer_client_flight(ByteView flight) = 0;
  /// For a client whose link is being bound. With an empty `flight`, it begins anew on the link.
  virtual void take_server_flight(ByteView flight, Duration rtt) = 0;

  /// Null while the peer allows no more.
  virtual std::shared_ptr<StreamState> open_stream(std::string_view service) = 0;
  /// False while enough are queued.
  virtual bool can_send_datagram() const = 0;
  /// The datagram is the parts, joined.
  virtual void send_datagram(std::initializer_list<ByteView> parts) = 0;
  /// How long the oldest datagram in the queue has waited.
  virtual Duration datagram_delay() const = 0;

  /// When it last had a stream or a datagram.
  virtual Time last_used() const = 0;
  /// How much, if anything, the user has finished writing and the peer has yet to acknowledge.
  virtual std::size_t undelivered() const = 0;
  /// Tells the peer, and fails the streams with `error`.
  virtual void close(std::error_code error) = 0;
};

/// The link must outlive the session. The client speaks first.
std::unique_ptr<Session> make_session(SessionContext& context, Link& link, const PublicKey& peer,
                                      bool client);

}  // namespace warren::detail
