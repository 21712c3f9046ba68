// The file of known peers.
#pragma once

#include <filesystem>

#include "lib/src/core/service_host.hpp"
#include "nat/src/network/peer_network.hpp"

namespace warren::detail {

/// Keeps a node's known peers across restarts. The processes of one identity share the file, and
/// each reads it as it starts. If it cannot be read or written, the node runs without it.
class KnownPeerStore final : public Extension {
 public:
  /// Blocks while it reads.
  KnownPeerStore(PeerNetwork& network, const std::filesystem::path& folder);

  /// Saves what is new, in the background.
  void close() override;

 private:
  Task<> keep_saving();
  Task<> save();

  PeerNetwork& network_;
  std::filesystem::path path_;
  bool unsaved_ = false;
  AsyncEvent changed_;
  TaskGroup tasks_;
};

}  // namespace warren::detail
