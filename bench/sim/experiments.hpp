#pragma once

#include "sim/population.hpp"

namespace warren::bench {

inline double milliseconds(Duration duration) {
  return std::chrono::duration<double, std::milli>(duration).count();
}

inline double percentile_ms(const std::vector<Duration>& sorted, std::size_t percent) {
  return sorted.empty() ? 0 : milliseconds(sorted[(sorted.size() - 1) * percent / 100]);
}

struct Share {
  void add(bool success) {
    ++total;
    if (success) ++successes;
  }
  double fraction() const {
    return total == 0 ? 0 : static_cast<double>(successes) / static_cast<double>(total);
  }

  std::size_t successes = 0;
  std::size_t total = 0;
};

enum class Disaster : std::uint8_t {
  none,
  /// Half of all nodes vanish at once.
  halve,
  /// Two halves cannot reach each other for ten minutes.
  partition,
};

struct LookupPlan {
  /// For each kind of target.
  std::size_t lookups = 2000;
  Disaster disaster = Disaster::none;
  /// All lookups start within the five seconds before this, counted from the disaster's end.
  Duration deadline = 60s;
  /// Before the lookups, to measure the upkeep, which comes in long cycles.
  Duration idle{};
};

struct LookupReport {
  Share reachable;
  Share unreachable;
  /// Of successful lookups, sorted: until the target has answered.
  std::vector<Duration> answered_after;
  Duration mean_round_trip{};
  double queries_per_lookup = 0;
  /// Sent and received, for each honest node. Simulated runs only.
  double packets_to_join = 0;
  double packets_next_100s = 0;
  /// Once settled, for each unreachable node.
  double upkeep_bytes_per_hour = 0;
  double router_bytes_per_hour = 0;
  /// Reachable nodes that did not find out that they are.
  double misjudged = 0;
  double hostile_in_tables = 0;
  /// Nodes that hold themselves eclipsed as the lookups end.
  double eclipsed = 0;
  /// Of all honest nodes that ever ran: those whose first `join` failed, and those of them that
  /// never joined.
  double joins_retried = 0;
  double joins_failed = 0;
};

/// A lookup succeeds if the target then answers a signal through what was found. Where
/// circuits are stalled, the asker must connect and get two echoes within 10 s.
LookupReport run_lookups(const Scenario& scenario, const LookupPlan& plan = {});

struct ChannelReport {
  std::string name;
  Share connected;
  /// 15 s after the dial.
  Share direct;
};

/// Connects between unreachable nodes with each strategy.
std::vector<ChannelReport> run_channels(const Scenario& scenario, std::size_t connects);

struct StoragePlan {
  std::size_t items = 1000;
  Duration span = 6h;
};

struct StorageReport {
  /// Of the newest version.
  Share records;
  Share mail;
  /// Of the recipients, whose keys the overlay had to keep for the whole span.
  Share keys;
};

/// Stores two versions of each record, and mail for nodes that have left. The owners and senders
/// leave too. After the span, other nodes read the records, and the recipients come back.
StorageReport run_storage(const Scenario& scenario, const StoragePlan& plan = {});

struct TopicReport {
  std::size_t announcements_at_busiest_router = 0;
  /// Over many listings of 50: how often the rarest and the commonest tenth of members came up, as
  /// a share of what is fair.
  double rarest = 0;
  double commonest = 0;
  double mean_listed = 0;
};

/// Every node announces under one topic.
TopicReport run_topic(const Scenario& scenario, std::size_t listings);

/// Two minutes after a change.
struct CommunityStage {
  std::string name;
  /// The communities of each supernode.
  std::vector<std::size_t> loads;
  /// Coordinators that answer, over all members.
  std::size_t fewest = 0;
  std::size_t most = 0;
  /// Members that are connected to the other one.
  Share whole;
};

/// Five supernodes with a soft limit of 3, and communities of two. One stops and starts again.
std::vector<CommunityStage> run_communities(std::size_t communities, std::uint64_t seed);

struct SurroundPlan {
  std::size_t victims = 4;
  /// Around its ID, and as many around each place.
  std::size_t attackers_each = 40;
  std::size_t connects = 2000;
  /// Over which the connects are spread.
  Duration span = 5min;
  /// The attackers also surround each place that the victim has during the span.
  bool places = false;
};

struct SurroundReport {
  Share connected;
  /// To the victims that are unreachable: from peers that had a stream with them before the attack,
  /// and from nodes that never had one.
  Share known;
  Share strangers;
  /// Of those victims, the ones that found out, and the longest that took from the attack's start.
  Share noticed;
  Duration noticed_after{};
};

/// Connects to nodes whose closest routers all are attackers with ground IDs. Every other victim is
/// unreachable, beginning with the first.
SurroundReport run_surround(const Scenario& scenario, const SurroundPlan& plan = {});

}  // namespace warren::bench
