#pragma once

#include "sim/experiments.hpp"

namespace warren::bench {

enum class PubsubTrial : std::uint8_t {
  /// Small and large messages, and then some subscribers vanish.
  delivery,
  /// One node pushes far more than its ration to four subscribers.
  flood,
  /// The same, with a new publisher for each message.
  mint,
  /// Two halves cannot reach each other for ten minutes.
  partition,
};

struct PubsubPlan {
  PubsubTrial trial = PubsubTrial::delivery;
  /// In each round of small ones.
  std::size_t messages = 20;
  /// The fraction of subscribers that pass nothing on, and whether they announce messages.
  double droppers = 0;
  bool advertise = true;
  double vanishing = 1.0 / 3;
  Duration flood_span = 20s;
};

/// Messages that were published ten a second, and what became of them by a deadline.
struct PubsubRound {
  std::string name;
  /// Over the pairs of a message and an honest, live subscriber other than its publisher.
  Share delivered;
  /// Sorted.
  std::vector<Duration> latencies;
  /// Payloads that arrived at those subscribers, for each that was delivered.
  double copies = 0;
  /// All bytes that their hosts received meanwhile, for each delivery.
  double bytes = 0;
};

struct PubsubReport {
  std::vector<PubsubRound> rounds;
  /// From the moment at which all subscribed, or from the partition's end, until the honest ones
  /// were one connected graph. None if that took over 30 s, or ten minutes.
  std::optional<Duration> joined_after;
  std::optional<Duration> healed_after;
  Duration median_subscribe{};
  std::size_t most_neighbours = 0;
  /// The share of honest subscribers' neighbours that are droppers.
  double hostile_neighbours = 0;
  /// Messages that an application got again.
  std::size_t repeated = 0;
  std::size_t flood_sent = 0;
  /// At the subscriber that got the most.
  std::size_t flood_delivered = 0;
};

/// Every node subscribes to one topic, all at the same moment.
PubsubReport run_pubsub(const Scenario& scenario, const PubsubPlan& plan = {});

}  // namespace warren::bench
