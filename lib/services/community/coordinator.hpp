// The server side of a community's member list.
#pragma once

#include <map>

#include "lib/services/community/community_keys.hpp"
#include "lib/services/community/roster.hpp"
#include "lib/src/core/service_host.hpp"

namespace warren::detail {

/// A router's work for communities: it keeps their member lists and rosters, and knows no secret.
/// It relays for the members as their home.
class Coordinator final : public Extension {
 public:
  static constexpr std::size_t max_communities = 1024;
  static constexpr std::size_t max_tickets = 32'768;
  static constexpr std::size_t max_tickets_per_node = 64;
  static constexpr Duration ticket_life = 35s;

  Coordinator(Rpc& rpc, std::size_t soft_limit);

  /// Answers `survey` or `enrol`, also for this node itself. The reply has a body or an error.
  Reply answer(Method method, const NodeId& caller, std::string_view body);
  /// The communities that have members here.
  std::size_t load() const;
  void close() override { sweeper_.cancel(); }

 private:
  struct Entry {
    NodeId id;
    Ticket ticket;
    std::uint64_t serial = 0;
    Time expires;
  };

  struct Book {
    Roster roster;
    /// In the order of their serials.
    std::vector<Entry> members;
    std::uint64_t generation = 0;
    std::uint64_t last_serial = 0;
    Time expires;
  };

  Reply survey(std::string_view body) const;
  Reply enrol(const NodeId& caller, std::string_view body);
  bool make_room();
  bool list(Book& book, const NodeId& id, const Ticket& ticket);
  void strike(Book& book, const std::function<bool(const Entry&)>& gone);
  void sweep();

  Rpc& rpc_;
  std::size_t soft_limit_;
  std::map<PublicKey, Book> books_;
  std::map<NodeId, std::size_t> per_node_;
  std::size_t tickets_ = 0;
  Timer sweeper_;
};

}  // namespace warren::detail
