// The iterative lookup of the Mainline nodes closest to a target.
#pragma once

#include "dht/src/mainline/mainline_client.hpp"
#include "dht/src/routing/distance.hpp"

namespace warren::detail {

/// Runs from its making until it has ended or is destroyed.
///
/// Anyone can choose an ID next to a target, unless it is tied to an address (BEP 42). Many honest
/// nodes lack that, so the lookup seeks the closest nodes of any kind, and the closest secure ones.
class MainlineLookup {
 public:
  static constexpr std::size_t max_queries = 150;
  static constexpr std::size_t max_candidates = 400;
  static constexpr std::size_t secure_replicas = 4;
  static constexpr Duration time_limit = 15s;

  /// The callbacks must not destroy the lookup.
  struct Request {
    NodeId target;
    std::string method;
    BencodeDictionary arguments;
    std::function<void(const KrpcReply&)> on_reply;
    std::function<void()> on_end;
  };

  struct Replica {
    Endpoint endpoint;
    std::string token;
  };

  MainlineLookup(MainlineClient& client, Request request);

  bool ended() const { return ended_; }
  /// Those that gave a token, the closest first.
  std::vector<Replica> result() const;

 private:
  enum class State : std::uint8_t { fresh, asked, slow, answered, failed };

  struct Candidate {
    MainlineNode node;
    /// The only node that has named it, or null.
    Candidate* referrer = nullptr;
    State state = State::fresh;
    Time slow_at{};
    std::string token;
    /// Of the nodes that it alone named.
    int silent_referrals = 0;
    bool good_referral = false;
    std::shared_ptr<void> query;
  };

  void add(const MainlineNode& node, Candidate* referrer);
  /// The closest that are still worth waiting for, or with `answered` that have answered.
  std::vector<Candidate*> closest(bool answered) const;
  void ask(Candidate& candidate);
  void on_reply(Candidate& candidate, const KrpcReply* reply);
  /// For when nobody has answered: the client has just started, or the network has changed. False
  /// if there is no more hope.
  bool seek_seeds();
  void pump();

  MainlineClient& client_;
  Request request_;
  Time started_;
  std::vector<std::unique_ptr<Candidate>> candidates_;
  std::size_t queries_ = 0;
  int bootstraps_ = 0;
  bool ended_ = false;
  Timer timer_;
};

}  // namespace warren::detail
