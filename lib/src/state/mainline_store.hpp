// The file of remembered Mainline nodes.
#pragma once

#include "dht/src/mainline/mainline_client.hpp"
#include "lib/src/core/service_host.hpp"

namespace warren::detail {

/// Spares the entry points, and outlives them. The nodes are only hints: a file that cannot be read
/// or written is left alone.
class MainlineStore final : public Extension {
 public:
  static constexpr std::size_t max_nodes = 64;

  /// Gives the client what the file has.
  MainlineStore(MainlineClient& client, const std::filesystem::path& folder,
                const NetworkKey& network);

  /// Saves once more, in the background.
  void close() override;

 private:
  Task<> keep_saving();
  Task<> save();

  MainlineClient& client_;
  std::filesystem::path path_;
  TaskGroup tasks_;
};

}  // namespace warren::detail
