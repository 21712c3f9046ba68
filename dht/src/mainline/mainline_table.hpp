// The Mainline nodes that a client knows, and what they say of its outside address.
#pragma once

#include <deque>
#include <map>

#include "dht/src/mainline/krpc.hpp"
#include "transport/src/runtime/timer.hpp"

namespace warren::detail {

/// The k of BEP 5: the closest nodes that store each value.
inline constexpr std::size_t mainline_replicas = 8;

/// A client serves nobody and uses few targets, so it keeps a short list and no buckets.
class MainlineTable {
 public:
  static constexpr std::size_t max_good = 128;
  static constexpr std::size_t max_named = 64;
  static constexpr std::size_t max_silent = 512;

  /// By a majority of the latest replies.
  struct Outside {
    /// Of the main socket. Empty if no node has said.
    Endpoint endpoint;
    /// Most saw the same port too.
    bool stable = false;
  };

  void note_reply(const MainlineNode& node, const Endpoint& observed);
  /// A node to begin with, which has not answered yet.
  void note_named(const MainlineNode& node);
  void forget(const Endpoint& node);
  void note_silence(const Endpoint& node, Time now);
  void forget_silence() { silent_.clear(); }
  /// It missed a query within the last minute.
  bool silent(const Endpoint& node, Time now) const;

  bool has_seeds() const { return !good_.empty() || !named_.empty(); }
  std::vector<MainlineNode> seeds() const;
  /// Those that have answered, the latest first.
  std::vector<MainlineNode> good() const;
  const Outside& outside() const { return outside_; }
  /// Those that agree with the majority on that, the latest first.
  std::vector<Endpoint> witnesses() const;

  /// From an earlier run.
  std::vector<MainlineNode> remembered;

 private:
  struct Entry {
    MainlineNode node;
    Endpoint observed;
  };

  void count_votes();

  std::deque<Entry> good_;
  std::deque<MainlineNode> named_;
  std::map<Endpoint, Time> silent_;
  Outside outside_;
};

}  // namespace warren::detail
