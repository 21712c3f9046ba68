#pragma once

#include <CLI/CLI.hpp>
#include <nlohmann/json.hpp>

#include "sim/friends.hpp"

namespace warren::bench {

/// `warren-sim friends`: its options and its report.
class FriendsCommand {
 public:
  explicit FriendsCommand(CLI::App& parent);

  CLI::App& app() const { return *app_; }
  /// Takes the seed and the progress from `scenario`.
  nlohmann::ordered_json run(const Scenario& scenario);

 private:
  CLI::App* app_;
  FriendsPlan plan_;
  std::string file_;
  std::string router_ = "tree";
  std::size_t nodes_ = 1000;
  double degree_ = 6;
};

}  // namespace warren::bench
