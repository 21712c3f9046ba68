#include "sim/pubsub_command.hpp"

namespace warren::bench {

PubsubCommand::PubsubCommand(CLI::App& parent)
    : app_(parent.add_subcommand("pubsub", "How messages spread when every node subscribes")) {
  const std::map<std::string, PubsubTrial> trials = {{"delivery", PubsubTrial::delivery},
                                                     {"flood", PubsubTrial::flood},
                                                     {"mint", PubsubTrial::mint},
                                                     {"partition", PubsubTrial::partition}};
  app_->add_option_function<std::string>(
          "--trial", [this, trials](const auto& name) { plan_.trial = trials.at(name); },
          "Default delivery")
      ->check(CLI::IsMember(trials));
  app_->add_option("--messages", plan_.messages, "In each round")
      ->check(CLI::Range(1, 30))
      ->capture_default_str();
  app_->add_option("--drop", plan_.droppers, "Fraction that announces messages and withholds them")
      ->check(CLI::Range(0.0, 0.6));
  app_->add_flag("!--silent", plan_.advertise, "Those that drop announce nothing");
  app_->add_option("--fail", plan_.vanishing, "Fraction that vanishes (default a third)")
      ->check(CLI::Range(0.0, 0.6));
}

nlohmann::ordered_json PubsubCommand::run(const Scenario& scenario) const {
  const auto in_ms = [](std::optional<Duration> time) {
    return time ? nlohmann::ordered_json(*time / 1ms) : nullptr;
  };
  const PubsubReport report = run_pubsub(scenario, plan_);
  nlohmann::ordered_json result = {{"subscribe_median_ms", in_ms(report.median_subscribe)},
                                   {"one_swarm_after_ms", in_ms(report.joined_after)},
                                   {"most_neighbours", report.most_neighbours},
                                   {"hostile_neighbours", report.hostile_neighbours},
                                   {"delivered_twice", report.repeated}};
  for (const PubsubRound& round : report.rounds) {
    result[round.name] = {{"delivered", round.delivered.fraction()},
                          {"copies", round.copies},
                          {"median_ms", percentile_ms(round.latencies, 50)},
                          {"p99_ms", percentile_ms(round.latencies, 99)},
                          {"bytes", round.bytes}};
  }
  if (plan_.trial == PubsubTrial::partition) result["healed_after_ms"] = in_ms(report.healed_after);
  if (plan_.trial == PubsubTrial::flood || plan_.trial == PubsubTrial::mint) {
    result["flood_sent"] = report.flood_sent;
    result["flood_delivered"] = report.flood_delivered;
  }
  return result;
}

}  // namespace warren::bench
