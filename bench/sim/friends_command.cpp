#include "sim/friends_command.hpp"

#include "crypto/src/text.hpp"
#include "text_file.hpp"

namespace warren::bench {

FriendsCommand::FriendsCommand(CLI::App& parent)
    : app_(
          parent.add_subcommand("friends", "Puts and gets among nodes that talk only to friends")) {
  CLI::Option* file =
      app_->add_option("--graph", file_, "An edge list; without one, a small world");
  app_->add_option("--nodes", nodes_)
      ->check(CLI::Range(10, 1'000'000))
      ->excludes(file)
      ->capture_default_str();
  app_->add_option("--degree", degree_, "Mean friends of a node")
      ->check(CLI::Range(2.0, 200.0))
      ->excludes(file)
      ->capture_default_str();
  app_->add_option("--router", router_)
      ->check(CLI::IsMember({"tree", "ring"}))
      ->capture_default_str();
  app_->add_option("--requests", plan_.requests, "Puts, and as many gets")
      ->check(CLI::Range(1, 100'000))
      ->capture_default_str();
  app_->add_option("--hops-to-live", plan_.hops_to_live, "Default 64 for tree, 18 for ring")
      ->check(CLI::Range(1, 1000));
  app_->add_option("--replication", plan_.replication, "Friends deep, on the ring (default 1)")
      ->check(CLI::Range(0, 5));
  app_->add_option("--swap-rounds", plan_.swap_rounds, "On the ring, before the puts")
      ->check(CLI::Range(0, 10'000));
  app_->add_option("--late-swap-rounds", plan_.late_swap_rounds, "The same, after the puts")
      ->check(CLI::Range(0, 10'000));
  app_->add_option("--fail", plan_.failing, "Fraction that then vanishes, and the root")
      ->check(CLI::Range(0.0, 0.5));
  app_->add_option("--drop", plan_.dropping, "Fraction that takes queries and drops them")
      ->check(CLI::Range(0.0, 0.4));
  app_->add_flag_callback(
      "--swallower", [this] { plan_.swallower = Swallower::leaf; },
      "One leaf claims a huge subtree and keeps nothing");
  app_->add_flag_callback(
          "--top-swallower", [this] { plan_.swallower = Swallower::branch; },
          "The root's largest child does")
      ->excludes("--swallower");
}

nlohmann::ordered_json FriendsCommand::run(const Scenario& scenario) {
  plan_.router = router_ == "ring" ? FriendRouter::ring : FriendRouter::tree;
  plan_.seed = scenario.seed;
  plan_.progress = scenario.progress;
  Graph graph;
  try {
    graph = file_.empty() ? small_world(nodes_, degree_, plan_.seed)
                          : parse_graph(cli::read_text_file(file_, 256));
  } catch (const std::invalid_argument& error) {
    throw std::invalid_argument(detail::printable(file_) + ": " + error.what());
  }
  std::size_t ends = 0;
  for (const auto& friends : graph) ends += friends.size();
  const FriendsReport report = run_friends(graph, plan_);
  nlohmann::ordered_json result = {{"nodes", graph.size()},
                                   {"edges", ends / 2},
                                   {"router", router_},
                                   {"seed", plan_.seed},
                                   {"found", report.found.fraction()},
                                   {"mean_hops", report.mean_hops},
                                   {"mean_copies", report.mean_copies},
                                   {"mean_put_ms", report.mean_put_ms},
                                   {"nodes_per_query", report.nodes_per_query},
                                   {"most_loaded_share", report.most_loaded_share},
                                   {"most_stored_share", report.most_stored_share},
                                   {"swaps", report.swaps}};
  if (plan_.failing > 0) result["found_after_failure"] = report.found_after_failure.fraction();
  return result;
}

}  // namespace warren::bench
