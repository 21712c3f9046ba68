#include "dht/src/mainline/mainline_lookup.hpp"

#include <algorithm>

namespace warren::detail {
namespace {

// Queries under way at once, not counting those that are slow.
constexpr std::size_t lookup_parallelism = 5;
// After that many, and none that answered, the other nodes that it named are taken as made up.
constexpr int max_silent_referrals = 4;
constexpr Duration seed_poll_interval = 20ms;
// A lookup that nobody answers starts again for that long, since the link may be down briefly.
constexpr Duration outage_tolerance = 5s;
constexpr int max_bootstraps = 3;

}  // namespace

MainlineLookup::MainlineLookup(MainlineClient& client, Request request)
    : client_(client),
      request_(std::move(request)),
      started_(client.runtime().now()),
      timer_(client.runtime().timers(), [this] { pump(); }) {
  timer_.set(client.runtime().now());
}

std::vector<MainlineLookup::Replica> MainlineLookup::result() const {
  std::vector<Replica> replicas;
  for (const Candidate* one : closest(true)) replicas.push_back({one->node.endpoint, one->token});
  return replicas;
}

void MainlineLookup::add(const MainlineNode& node, Candidate* referrer) {
  const auto known = std::ranges::find_if(candidates_, [&](const auto& candidate) {
    return candidate->node.endpoint == node.endpoint;
  });
  if (known != candidates_.end()) {
    if ((*known)->referrer != referrer) (*known)->referrer = nullptr;
  } else if (candidates_.size() < max_candidates &&
             !client_.table().silent(node.endpoint, client_.runtime().now())) {
    candidates_.push_back(std::make_unique<Candidate>(Candidate{node, referrer}));
  }
}

std::vector<MainlineLookup::Candidate*> MainlineLookup::closest(bool answered) const {
  std::vector<Candidate*> chosen;
  std::size_t secure = 0;
  for (const auto& candidate : candidates_) {
    const Candidate* referrer = candidate->referrer;
    const bool doubtful = referrer != nullptr && !referrer->good_referral &&
                          referrer->silent_referrals >= max_silent_referrals;
    const bool open = candidate->state == State::asked ||
                      (candidate->state == State::fresh && !doubtful && queries_ < max_queries);
    if (candidate->state != State::answered && (answered || !open)) continue;
    const bool is_secure = candidate->node.secure();
    if (chosen.size() >= mainline_replicas && (!is_secure || secure >= secure_replicas)) continue;
    chosen.push_back(candidate.get());
    if (is_secure) ++secure;
  }
  return chosen;
}

void MainlineLookup::ask(Candidate& candidate) {
  ++queries_;
  candidate.state = State::asked;
  candidate.slow_at = client_.runtime().now() + client_.usual_wait();
  candidate.query =
      client_.query({candidate.node.endpoint}, request_.method, request_.arguments,
                    [this, &candidate](const KrpcReply* reply) { on_reply(candidate, reply); });
}

void MainlineLookup::on_reply(Candidate& candidate, const KrpcReply* reply) {
  candidate.state = reply != nullptr && !reply->token.empty() ? State::answered : State::failed;
  if (reply != nullptr && !reply->error) {
    candidate.node.id = reply->id;
    candidate.token = reply->token;
    if (candidate.referrer != nullptr) candidate.referrer->good_referral = true;
    for (const MainlineNode& node : reply->nodes) add(node, &candidate);
    request_.on_reply(*reply);
  }
  pump();
}

bool MainlineLookup::seek_seeds() {
  if (bootstraps_ == 0) {
    ++bootstraps_;
    client_.bootstrap();
  }
  const auto slow = [](const auto& candidate) { return candidate->state == State::slow; };
  if (client_.bootstrapping() || std::ranges::any_of(candidates_, slow)) return true;
  if (bootstraps_ == max_bootstraps || client_.runtime().now() > started_ + outage_tolerance)
    return false;
  ++bootstraps_;
  candidates_.clear();
  client_.bootstrap();
  return true;
}

void MainlineLookup::pump() {
  if (ended_) return;
  const Time now = client_.runtime().now();
  const Time deadline = started_ + time_limit;
  Time next = deadline;
  std::size_t under_way = 0;
  for (const auto& candidate : candidates_) {
    if (candidate->state != State::asked) continue;
    if (candidate->slow_at > now) {
      ++under_way;
      next = std::min(next, candidate->slow_at);
      continue;
    }
    candidate->state = State::slow;
    if (candidate->referrer != nullptr) ++candidate->referrer->silent_referrals;
  }
  if (closest(false).size() < mainline_replicas) {
    for (const MainlineNode& seed : client_.table().seeds()) add(seed, nullptr);
  }
  std::ranges::stable_sort(candidates_, {}, [this](const auto& candidate) {
    return distance(request_.target, candidate->node.id);
  });

  bool waiting = false;
  for (Candidate* candidate : closest(false)) {
    if (candidate->state == State::fresh && under_way < lookup_parallelism) {
      ask(*candidate);
      ++under_way;
      next = std::min(next, candidate->slow_at);
    }
    waiting = waiting || candidate->state != State::answered;
  }
  if (!waiting && closest(true).empty()) {
    waiting = seek_seeds();
    next = std::min(next, now + seed_poll_interval);
  }
  ended_ = !waiting || now >= deadline || client_.closed();
  timer_.set(ended_ ? never : next);
  if (ended_) request_.on_end();
}

}  // namespace warren::detail
