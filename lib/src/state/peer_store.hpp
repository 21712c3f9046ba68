// The file of remembered routers.
#pragma once

#include <filesystem>

#include "dht/src/lookup/overlay.hpp"
#include "lib/src/core/service_host.hpp"

namespace warren::detail {

/// Remembers routers across restarts, so that a node outlives its bootstrap. They are only hints:
/// a store that cannot be read or written is left alone, and the node runs without it.
class PeerStore final : public Extension {
 public:
  static constexpr std::size_t max_peers = 64;

  /// An empty `folder` stores nothing. Runs with `public` have a file of their own, so that no
  /// other run talks to the strangers that they met.
  PeerStore(Overlay& overlay, const std::filesystem::path& folder, bool is_public);

  std::vector<Contact> load();
  /// Saves now and then, as the table changes.
  void start();
  /// Saves once more, in the background.
  void close() override;

 private:
  Task<> keep_saving();
  Task<> save(std::vector<std::string> contacts);
  /// The contacts worth keeping, or none if the store has nearly all of them.
  std::vector<std::string> unsaved();

  Overlay& overlay_;
  std::filesystem::path path_;
  std::set<std::string> saved_;
  TaskGroup tasks_;
};

}  // namespace warren::detail
