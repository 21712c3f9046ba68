// One node's membership of one community.
#pragma once

#include <warren/community.hpp>

#include "lib/services/community/mesh.hpp"
#include "lib/services/community/registrar.hpp"
#include "nat/src/network/overlay_network.hpp"

namespace warren::detail {

/// One node in one community: its registrar and the LAN tell its mesh whom to dial.
class CommunitySession {
 public:
  /// Nothing is sent before `start`. Throws as `Community::join` does.
  static Task<std::shared_ptr<CommunitySession>> make(std::shared_ptr<ServiceHost> host,
                                                      std::string name, std::string secret,
                                                      CommunityOptions options);
  CommunitySession(std::shared_ptr<ServiceHost> node, const Key& hardened,
                   const CommunityOptions& options);
  CommunitySession(const CommunitySession&) = delete;
  CommunitySession& operator=(const CommunitySession&) = delete;
  ~CommunitySession() { close(); }

  Task<> start();
  /// Also called when the node closes.
  void close();
  bool closed() const { return closed_; }

  const std::shared_ptr<ServiceHost> host;
  const CommunityKeys keys;
  Mesh mesh;
  Registrar registrar;
  std::function<void()> on_close = [] {};

 private:
  struct Neighbour {
    Address address;
    Time heard;
  };

  Task<> keep_seeking_on_lan();
  void note_neighbour(const PublicKey& key, const Route& route);
  void update_wanted();

  /// Who answered for the community on the LAN. They have proven nothing.
  std::map<NodeId, Neighbour> neighbours_;
  LocalDiscovery::Query query_;
  bool closed_ = false;
  TaskGroup tasks_;
};

}  // namespace warren::detail
