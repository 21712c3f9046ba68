// warren-sim: parsing and printing for the experiments.
#include <sys/resource.h>
#include <unistd.h>

#include <iostream>

#include <CLI/CLI.hpp>
#include <nlohmann/json.hpp>

#include "sim/experiments.hpp"
#include "sim/friends_command.hpp"
#include "sim/links.hpp"
#include "sim/pubsub_command.hpp"

namespace warren::bench {
namespace {

using Json = nlohmann::ordered_json;
using Clock = std::chrono::steady_clock;

void show_progress(const std::string& stage, std::size_t done, std::size_t total) {
  static const bool terminal = isatty(STDERR_FILENO) != 0;
  static Clock::time_point last;
  if (Clock::now() - last < (terminal ? 200ms : 5s)) return;
  last = Clock::now();
  std::cerr << stage << ": " << done << " of " << total << (terminal ? "\x1b[K\r" : "\n");
}

Json describe(const LookupReport& report) {
  const auto success = [](const Share& share) {
    return share.total > 0 ? Json(share.fraction()) : Json();
  };
  return {{"success_reachable", success(report.reachable)},
          {"success_unreachable", success(report.unreachable)},
          {"lookups_reachable", report.reachable.total},
          {"lookups_unreachable", report.unreachable.total},
          {"latency_median_ms", percentile_ms(report.answered_after, 50)},
          {"latency_p99_ms", percentile_ms(report.answered_after, 99)},
          {"answer_median_ms", percentile_ms(report.answered_after, 50)},
          {"mean_round_trip_ms", milliseconds(report.mean_round_trip)},
          {"queries_per_lookup", report.queries_per_lookup},
          {"packets_to_join", report.packets_to_join},
          {"packets_next_100s", report.packets_next_100s},
          {"upkeep_bytes_per_hour", report.upkeep_bytes_per_hour},
          {"router_bytes_per_hour", report.router_bytes_per_hour},
          {"joins_retried", report.joins_retried},
          {"joins_failed", report.joins_failed},
          {"reachable_misjudged", report.misjudged},
          {"eclipsed", report.eclipsed},
          {"hostile_in_tables", report.hostile_in_tables}};
}

Json describe(const std::vector<ChannelReport>& reports) {
  Json result;
  for (const auto& [site, share] : nat_mix) result["nat_mix"][name_of(site)] = share;
  for (const ChannelReport& report : reports) {
    result["connected"][report.name] = report.connected.fraction();
    result["direct"][report.name] = report.direct.fraction();
  }
  return result;
}

Json describe(const SurroundReport& report) {
  return {{"connected", report.connected.fraction()},
          {"known_connected", report.known.fraction()},
          {"strangers_connected", report.strangers.fraction()},
          {"noticed", report.noticed.fraction()},
          {"noticed_after_seconds", report.noticed_after / 1s}};
}

Json describe(const StorageReport& report) {
  return {{"records", report.records.fraction()},
          {"mail", report.mail.fraction()},
          {"keys", report.keys.fraction()}};
}

Json describe(const TopicReport& report) {
  return {{"announcements_at_busiest_router", report.announcements_at_busiest_router},
          {"rarest_tenth", report.rarest},
          {"commonest_tenth", report.commonest},
          {"mean_listed", report.mean_listed}};
}

Json describe(const std::vector<CommunityStage>& stages) {
  Json result;
  for (const CommunityStage& stage : stages) {
    result[stage.name] = {{"loads", stage.loads},
                          {"fewest_coordinators", stage.fewest},
                          {"most_coordinators", stage.most},
                          {"connected", stage.whole.fraction()}};
  }
  return result;
}

Json describe(const LinkReport& report) {
  return {{"share", report.mean_share()},
          {"shares", report.shares},
          {"echo_median_ms", report.median_echo_ms},
          {"error", report.error ? Json(report.error.message()) : Json()}};
}

void add_link_options(CLI::App& command, LinkPlan& plan) {
  command.option_defaults()->always_capture_default();
  command.add_option("--mbit", plan.mbit)->check(CLI::Range(0.1, 1e4));
  command.add_option("--rtt-ms", plan.rtt_ms)->check(CLI::Range(1.0, 2e3));
  command.add_option("--loss", plan.loss, "Fraction, each way")->check(CLI::Range(0.0, 0.5));
  command.add_option("--jitter-ms", plan.jitter_ms, "Each way; reorders")
      ->check(CLI::Range(0.0, 1e3));
  command.add_option("--queue-ms", plan.queue_ms, "0 is one round trip, and 20 at least")
      ->check(CLI::Range(0.0, 1e4));
  command.add_option("--seconds", plan.seconds)->check(CLI::Range(1, 3600));
  command.add_flag("--relayed", plan.relayed);
}

void add_run_options(CLI::App& command, std::uint64_t& seed, bool& json) {
  command.add_option("--seed", seed)->capture_default_str();
  command.add_flag("--json", json, "One JSON object");
}

void add_scenario_options(CLI::App& command, Scenario& scenario, bool& json) {
  command.add_option("--nodes", scenario.nodes)
      ->check(CLI::Range(10, 1'000'000))
      ->capture_default_str();
  command.add_option("--unreachable", scenario.unreachable, "Fraction behind NATs")
      ->check(CLI::Range(0.0, 0.99))
      ->capture_default_str();
  command.add_option("--homes", scenario.homes, "Close homes")
      ->check(CLI::Range(1, 8))
      ->capture_default_str();
  command
      .add_option("--distant-homes", scenario.distant_homes, "Default 2, or 0 if --homes is given")
      ->check(CLI::Range(0, 3));
  command.add_option("--breadth", scenario.breadth, "Routers to a bucket")
      ->check(CLI::Range(20, 2000))
      ->capture_default_str();
  command.add_option("--loss", scenario.loss, "Fraction of packets")->check(CLI::Range(0.0, 0.5));
  command.add_flag("!--no-defences", scenario.defences, "Plain Kademlia lookups");
  add_run_options(command, scenario.seed, json);
}

void add_attack_option(CLI::App& command, Scenario& scenario) {
  const std::map<std::string, Attack> attacks = {{"drop", Attack::drop},
                                                 {"misroute", Attack::misroute},
                                                 {"collude", Attack::collude},
                                                 {"pad", Attack::pad},
                                                 {"pad-ground", Attack::pad_ground},
                                                 {"instances", Attack::instances},
                                                 {"stall", Attack::stall},
                                                 {"first", Attack::first},
                                                 {"bootstrap", Attack::bootstrap},
                                                 {"withhold", Attack::withhold}};
  command
      .add_option_function<std::string>(
          "--attack",
          [&scenario, attacks](const auto& name) { scenario.attack = attacks.at(name); },
          "Default collude")
      ->check(CLI::IsMember(attacks));
}

void add_stress_options(CLI::App& command, Scenario& scenario) {
  command.add_option("--hostile", scenario.hostile, "Fraction of the reachable nodes")
      ->check(CLI::Range(0.0, 0.9));
  add_attack_option(command, scenario);
  command.add_option("--churn-minutes", scenario.churn_minutes, "Median stay")
      ->check(CLI::Range(0.0, 1e4));
}

void add_lookup_options(CLI::App& command, Scenario& scenario, LookupPlan& plan) {
  const std::map<std::string, Disaster> disasters = {{"halve", Disaster::halve},
                                                     {"partition", Disaster::partition}};
  add_stress_options(command, scenario);
  command.add_option("--lookups", plan.lookups, "For each kind of target")
      ->check(CLI::Range(1, 1'000'000))
      ->capture_default_str();
  CLI::Option* disaster =
      command
          .add_option_function<std::string>(
              "--disaster",
              [&plan, disasters](const auto& name) { plan.disaster = disasters.at(name); })
          ->check(CLI::IsMember(disasters));
  command
      .add_option_function<int>(
          "--deadline", [&plan](int seconds) { plan.deadline = seconds * 1s; },
          "Seconds after the disaster (default 60)")
      ->check(CLI::Range(5, 3600));
  CLI::Option* idle =
      command
          .add_option_function<int>(
              "--idle-minutes", [&plan](int minutes) { plan.idle = minutes * 1min; },
              "First measure the upkeep for this long")
          ->check(CLI::Range(1, 600));
  command.add_flag("--real-sockets", scenario.real_sockets, "On loopback, not simulated")
      ->excludes(idle)
      ->excludes(disaster)
      ->excludes("--loss");
}

int run_sim(int count, char** words) {
  Scenario scenario;
  scenario.progress = show_progress;
  LookupPlan lookup_plan;
  SurroundPlan surround_plan;
  StoragePlan storage_plan;
  std::size_t connects = 1000;
  bool json = false;
  CLI::App app("Experiments on real Warren nodes in a simulated network.", "warren-sim");
  app.require_subcommand(1);
  CLI::App* lookup = app.add_subcommand("lookup", "How often, and at what cost, nodes are found");
  CLI::App* channels =
      app.add_subcommand("channels", "How each strategy fares between unreachable nodes");
  CLI::App* surround =
      app.add_subcommand("surround", "Connects to nodes that attackers have surrounded");
  CLI::App* storage = app.add_subcommand("storage", "How many records and messages outlast churn");
  CLI::App* topic =
      app.add_subcommand("topic", "Load and fairness when every node is in one topic");
  PubsubCommand pubsub(app);
  for (CLI::App* command : {lookup, channels, surround, storage, topic, &pubsub.app()})
    add_scenario_options(*command, scenario, json);
  std::size_t community_count = 40;
  CLI::App* communities =
      app.add_subcommand("communities", "How five coordinators share them when one fails");
  communities->add_option("--count", community_count)
      ->check(CLI::Range(1, 300))
      ->capture_default_str();
  add_run_options(*communities, scenario.seed, json);
  LinkPlan link_plan;
  CLI::App* link = app.add_subcommand("link", "How much of a long or lossy link a stream fills");
  add_link_options(*link, link_plan);
  add_run_options(*link, link_plan.seed, json);
  FriendsCommand friends(app);
  add_run_options(friends.app(), scenario.seed, json);
  add_lookup_options(*lookup, scenario, lookup_plan);
  channels->add_option("--connects", connects, "For each strategy")
      ->check(CLI::Range(1, 100'000))
      ->capture_default_str();
  add_stress_options(*storage, scenario);
  storage->add_option("--items", storage_plan.items, "Records, and as many messages")
      ->check(CLI::Range(1, 100'000))
      ->capture_default_str();
  storage
      ->add_option_function<int>(
          "--hours", [&](int hours) { storage_plan.span = hours * 1h; }, "Default 6")
      ->check(CLI::Range(0, 23));
  surround->add_option("--victims", surround_plan.victims)
      ->check(CLI::Range(1, 100))
      ->capture_default_str();
  surround->add_option("--attackers", surround_plan.attackers_each, "For each victim")
      ->check(CLI::Range(1, 1000))
      ->capture_default_str();
  surround->add_flag("--places", surround_plan.places, "As many around each of its places");
  add_stress_options(*surround, scenario);
  surround->remove_option(surround->get_option("--churn-minutes"));
  try {
    app.parse(count, words);
  } catch (const CLI::ParseError& error) {
    return app.exit(error) == 0 ? 0 : 2;
  }
  const CLI::App* command = app.get_subcommands().front();
  const CLI::Option* homes = command->get_option_no_throw("--homes");
  if (homes != nullptr && homes->count() > 0 && command->count("--distant-homes") == 0)
    scenario.distant_homes = 0;
  if (scenario.real_sockets && scenario.attack == Attack::stall)
    return app.exit(CLI::ExcludesError("--real-sockets", "--attack stall")) == 0 ? 0 : 2;
  rlimit files{};
  getrlimit(RLIMIT_NOFILE, &files);
  files.rlim_cur = files.rlim_max;
  setrlimit(RLIMIT_NOFILE, &files);

  const Clock::time_point start = Clock::now();
  Json result = {{"nodes", scenario.nodes}, {"seed", scenario.seed}};
  if (command == lookup) result.update(describe(run_lookups(scenario, lookup_plan)));
  if (command == channels) result.update(describe(run_channels(scenario, connects)));
  if (command == surround) result.update(describe(run_surround(scenario, surround_plan)));
  if (command == storage) result.update(describe(run_storage(scenario, storage_plan)));
  if (command == topic) result.update(describe(run_topic(scenario, 1000)));
  if (command == &pubsub.app()) result.update(pubsub.run(scenario));
  if (command == communities) result = describe(run_communities(community_count, scenario.seed));
  if (command == link) result = describe(run_link(link_plan));
  if (command == &friends.app()) result = friends.run(scenario);
  rusage usage{};
  getrusage(RUSAGE_SELF, &usage);
  result["memory_mib"] = usage.ru_maxrss / 1024;
  result["cpu_seconds"] = usage.ru_utime.tv_sec + usage.ru_stime.tv_sec;
  result["run_seconds"] = milliseconds(Clock::now() - start) / 1000;

  if (isatty(STDERR_FILENO) != 0) std::cerr << "\x1b[K";
  if (json) std::cout << result << '\n';
  for (const auto& [name, value] : result.items()) {
    if (!json) std::cout << std::left << std::setw(32) << name << value.dump() << '\n';
  }
  return 0;
}

}  // namespace
}  // namespace warren::bench

int main(int count, char** words) try {
  return warren::bench::run_sim(count, words);
} catch (const std::exception& error) {
  std::cerr << "warren-sim: " << error.what() << '\n';
  return 1;
}
