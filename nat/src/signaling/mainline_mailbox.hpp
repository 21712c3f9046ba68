// Receives signals through the Mainline DHT, for a node that has no home.
#pragma once

#include <deque>

#include "dht/src/mainline/mainline_item.hpp"
#include "nat/src/home/homes.hpp"
#include "nat/src/signaling/signal_transport.hpp"

namespace warren::detail {

/// Two items that whoever knows a node's ID can find: callers write signals into the inbox, and the
/// node writes its key and its answers into the outbox.
struct MailboxItems {
  MailboxItems(MainlineClient& client, const NetworkKey& network, const NodeId& owner);

  MainlineItem inbox;
  MainlineItem outbox;
};

inline constexpr int max_outbox_homes = 4;
/// A node polls its inbox at least this often, and for a while after a signal that often.
inline constexpr Duration slowest_mailbox_poll = 10s;
inline constexpr Duration fastest_mailbox_poll = 250ms;
inline constexpr Duration fast_mailbox_time = 8s;

/// This node's address for signals. Only the port is the local one, so that it stays the same
/// behind a NAT that picks another for each destination.
Endpoint mainline_address(MainlineClient& client, const PacketMux& mux);
/// What a peer says of its own address, unless that is a private one and this node's is not.
Endpoint credible_address(std::string_view encoded, const Endpoint& own);

class MainlineMailbox {
 public:
  /// Hands what arrives to `transport.on_signal`.
  MainlineMailbox(MainlineClient& client, Rpc& rpc, Homes& homes, SignalTransport& transport);

  /// Starts to listen whenever the node has no home. Returns once it has a home, or callers can
  /// find the outbox, or with false when that has failed for now.
  Task<bool> listen();
  /// Names these in the outbox, until it is called with none.
  void publish_homes(const std::vector<Contact>& homes);
  /// Polls as often as at the start again.
  void hurry();
  void close();

  /// A caller has come, and may know of a router that this node has yet to find.
  std::function<void()> on_caller;

 private:
  bool needed() const;
  Time next_renewal() const;
  Duration poll_interval() const;
  Task<> keep_polling();
  Task<> keep_publishing();
  std::string compose_outbox();
  void take_signal();
  void answer(const Key& answer_key, bool to_any_instance, SealedAnswer answer);

  MainlineClient& client_;
  Runtime& runtime_;
  Rpc& rpc_;
  Homes& homes_;
  SignalTransport& transport_;
  std::optional<MailboxItems> items_;
  Time hurried_{};
  Time last_signal_{};
  /// The newest first, with the time at which each may go.
  std::deque<std::pair<Time, std::string>> answers_;
  std::deque<Key> refused_;
  std::vector<std::string> published_homes_;
  Time publish_at_ = never;
  bool published_ = false;
  std::size_t failures_ = 0;
  AsyncEvent changed_;
  TaskGroup tasks_;
};

}  // namespace warren::detail
