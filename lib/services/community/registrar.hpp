// The client side of a community's member list.
#pragma once

#include "lib/services/community/community_keys.hpp"
#include "lib/services/community/coordinator.hpp"
#include "lib/services/community/roster.hpp"
#include "lib/src/core/service_host.hpp"

namespace warren::detail {

/// A member's dealings with coordinators: it finds or appoints them, enrols with each, reads their
/// lists, and replaces those that fail.
class Registrar {
 public:
  static constexpr Duration enrol_interval = 5s;

  Registrar(ServiceHost& host, const CommunityKeys& keys, Quorum quorum);

  /// Takes up the stored roster, or surveys, and enrols.
  Task<> begin();
  /// `members` counts those that share the work of surveying.
  Task<> keep_up(std::function<std::size_t()> members);
  void close();

  /// The others that any coordinator lists.
  std::set<NodeId> listed() const;
  /// Those that answered last time.
  std::vector<Contact> coordinators() const;
  std::function<void()> on_list_changed = [] {};

 private:
  /// This member's account with one coordinator.
  struct Account {
    std::map<NodeId, Ticket> members;
    std::uint64_t generation = 0;
    std::uint64_t serial = 0;
    bool answers = false;
    int misses = 0;
    int idle_surveys = 0;
    Time last_answer;
  };

  Task<> survey();
  Task<> survey_router(Contact router, std::size_t position, std::vector<Volunteer>& found,
                       std::vector<Contact>& replicas);
  Task<> enrol_all();
  Task<> enrol(Contact coordinator);
  Task<Reply> ask(Contact router, Method method, std::string body);
  void withdraw(const Contact& router);
  void consider(std::string_view encoded, const Address& source);
  void adopt(Roster roster);
  void add_candidates(Search& search, const NodeId& id) const;

  ServiceHost& host_;
  OverlayNetwork& network_;
  /// Null unless this node volunteers.
  Coordinator* own_coordinator_;
  const CommunityKeys& keys_;
  Quorum quorum_;
  Ticket ticket_;
  Roster roster_;
  std::map<NodeId, Account> accounts_;
  /// Routers that refused to enrol this member, and until when they are passed over.
  std::map<NodeId, Time> refusers_;
  bool roster_changed_ = false;
  bool unsaved_ = false;
  bool lost_one_ = false;
  TaskGroup tasks_;
};

}  // namespace warren::detail
