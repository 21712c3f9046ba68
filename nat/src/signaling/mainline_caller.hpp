// Sends signals through the Mainline DHT, to nodes that have no home.
#pragma once

#include "nat/src/holepunch/observation.hpp"
#include "nat/src/signaling/mainline_mailbox.hpp"

namespace warren::detail {

class MainlineCaller {
 public:
  /// Whose mailboxes it keeps the nodes of. The longest unused gives way.
  static constexpr std::size_t max_peers = 32;

  MainlineCaller(MainlineClient& client, Rpc& rpc) : client_(client), rpc_(rpc) {}

  struct Outbox {
    PublicKey key{};
    /// If there are any, the node is eclipsed and does not poll its inbox.
    std::vector<Contact> homes;
  };

  /// None unless that node has written it in the last hours. Unless `anew`, an earlier reading
  /// that names no homes will do.
  Task<std::optional<Outbox>> read_outbox(NodeId id, bool anew);
  Task<SignalReply> carry(PeerCandidate to, SignalMessage sealed);
  void close() { peers_.clear(); }

 private:
  struct Callee {
    Callee(MainlineClient& client, const NetworkKey& network, const NodeId& id)
        : owner(id), items(client, network, id) {}

    NodeId owner;
    MailboxItems items;
    Time last_answer{};
  };

  std::optional<Outbox> outbox_of(const Callee& callee) const;
  std::shared_ptr<Callee> callee(const NodeId& id);
  Task<> keep_writing(std::shared_ptr<Callee> to, std::string signal);

  MainlineClient& client_;
  Rpc& rpc_;
  std::deque<std::shared_ptr<Callee>> peers_;
};

/// Nodes that agree on this node's address, and have room for the pings of one round of punching.
std::vector<Observer> mainline_observers(MainlineClient& client);

}  // namespace warren::detail
