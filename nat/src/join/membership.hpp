// Joining the overlay, and staying in it as the network changes.
#pragma once

#include "nat/src/discovery/local_discovery.hpp"
#include "nat/src/home/homes.hpp"
#include "nat/src/join/bootstrap.hpp"
#include "nat/src/join/public_address.hpp"
#include "nat/src/join/reachability.hpp"
#include "nat/src/portmap/port_mapper.hpp"

namespace warren::detail {

/// Joins the overlay and stays in it: enters, learns whether it is reachable, keeps its homes, and
/// does it all again when the network changes.
class Membership {
 public:
  struct Settings {
    bool light = false;
    bool port_mapping = true;
    std::optional<HostAndPort> public_address;
    /// The operator chose the port, and so may have forwarded another to it.
    bool fixed_port = false;
  };

  Membership(Overlay& overlay, LocalDiscovery& discovery, Bootstrap& bootstrap, Homes& homes,
             Settings settings);

  /// Starts on first use, and returns once the node is online. Throws `Error::bootstrap_failed` if
  /// this attempt fails; more follow.
  Task<> joined();
  /// The same, but only until lookups can begin, and it returns false in place of throwing.
  Task<bool> entered();
  /// Goes on waiting through attempts that fail.
  Task<> until_joined();
  void start();
  void close();

  /// From a successful attempt until the homes are lost and another attempt has failed.
  bool online() const { return online_ && !closed_; }
  const Reachability::Verdict& verdict() const { return verdict_; }
  PortMapper& port_mapper() { return mapper_; }
  const Endpoint& public_address() const { return public_address_.endpoint(); }
  std::string trouble() const { return bootstrap_.trouble(); }
  /// Tests reachability now, even on a light node.
  Task<> check_reachability(std::vector<Contact> helpers);

  /// A link has stalled, perhaps because this node's own network changed.
  void suspect_network();
  /// A stranger's key probe has reached the main socket.
  void note_probed(const Route& from);
  /// Called when routes that worked may no longer, and others may.
  std::function<void()> on_network_change;
  /// Called when `online` may have changed.
  std::function<void()> on_online_change;

 private:
  Task<> run();
  Task<bool> enter();
  Task<> guard_against_eclipse();
  Task<> poll_bootstrap();
  Task<> call_missing_bootstrap();
  Task<> follow_growth();
  Task<> keep_homes();
  Task<> follow_port_mapping();
  Task<> watch_for_udp();
  Task<> offer_to_route();
  Task<> keep_announced();
  // In membership_reachability.cpp.
  Reachability::Candidates open_candidates() const;
  Task<> seek_second_opinions();

  void found();
  /// For a router that nobody could test.
  Endpoint presumed_address() const;
  void become_router(const Endpoint& address);
  void on_public_address();
  void on_host_event();
  void network_changed();

  Overlay& overlay_;
  Runtime& runtime_;
  PacketMux& mux_;
  LocalDiscovery& discovery_;
  Bootstrap& bootstrap_;
  /// Null unless the node uses Mainline.
  RouterDirectory* directory_;
  Homes& homes_;
  Settings settings_;
  Reachability reachability_;
  PortMapper mapper_;
  PublicAddress public_address_;
  std::unique_ptr<Resource> watch_;
  Timer settle_;
  std::optional<Address> gateway_;

  bool started_ = false;
  bool closed_ = false;
  bool entered_ = false;
  bool was_ever_online_ = false;
  bool online_ = false;
  /// A node with no bootstrap, or only a public one, that has found nobody and presumes that it is
  /// reachable.
  bool founder_ = false;
  /// Announced from behind a NAT, with nobody to test it. A stranger's probe makes it a founder.
  bool may_be_reachable_ = false;
  /// An untested router, since it was called while its own bootstrap was down.
  bool standing_in_ = false;
  bool must_recheck_ = false;
  bool hurry_ = false;
  std::size_t failures_ = 0;
  Reachability::Verdict verdict_;
  /// Those whose second opinion found this node reachable. They overrule others that deny it.
  std::vector<Contact> witnesses_;
  AsyncEvent changed_;
  /// `run` and what lasts as long.
  TaskGroup tasks_;
  /// Work that holds for one network only.
  TaskGroup network_tasks_;
  /// Runs while the node has no home.
  TaskGroup polling_;
};

}  // namespace warren::detail
