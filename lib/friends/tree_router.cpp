// How the tree forms and repairs itself. The root's signed pulse runs down it. A node takes the
// lowest root and the least cost, and when its parent fails, only a friend that is nearer the root
// or has had a newer pulse: no loop can form, and a dead root's tree does not keep itself alive.
#include "lib/friends/tree_router.hpp"

#include <algorithm>

namespace warren::detail {
namespace {

constexpr Duration pulse_interval = 4s;
constexpr Duration pulse_timeout = 6s;
// Long enough for a node that is adrift to hear of a newer pulse, if any friend has one.
constexpr Duration root_timeout = 16s;
constexpr Duration grant_timeout = 4s;
constexpr Duration shun_time = 30s;
constexpr std::size_t max_silent_roots = 64;
// In levels. Together they leave the tree room below its greatest depth.
constexpr std::size_t hub_cost = 8;
constexpr std::uint32_t max_hubs_counted = 2;

Key pulse_digest(std::uint32_t number) { return derive("warren pulse", {encode(number)}); }

bool valid_pulse(const wire::Pulse& pulse, const PublicKey& root) {
  return pulse.root() == rank_of_root(root) &&
         verify(root, pulse_digest(pulse.number()), bytes_of(pulse.signature()));
}

}  // namespace

TreeRouter::TreeRouter(FriendLinks& links)
    : links_(links),
      runtime_(links.runtime()),
      keys_(runtime_.random().array<Key>()),
      claim_(keys_.sign(claim_digest(links.rpc().self().id))),
      announcer_(runtime_.timers(), [this] { announce(); }),
      reviewer_(runtime_.timers(), [this] { review(); }),
      divider_(runtime_.timers(), [this] { divide(); }) {
  rules = {.copies = 4, .hops_to_live = 64, .sidesteps = 12, .patience = 2s, .time_limit = 12s};
  links.gossip_handlers.push_back(this);
  links.serve<wire::Position>(Method::friend_position,
                              [this](const FriendLink& from, const wire::Position& page) {
                                take_position(from, page);
                                return std::string();
                              });
  if (links.light()) return;
  become_root();
  review_soon();
}

void TreeRouter::close() {
  announcer_.cancel();
  reviewer_.cancel();
  divider_.cancel();
  neighbours_.clear();
}

void TreeRouter::on_up(const FriendLink& link) { outdate(neighbours_[link.number]); }

void TreeRouter::on_down(const FriendLink& link) {
  const auto entry = neighbours_.extract(link.number);
  if (entry.mapped().child) divide_soon();
  if (link.number != parent_) return;
  parent_ = 0;
  grant_due_ = never;
  review_soon();
}

void TreeRouter::write_gossip(FriendId to, wire::Gossip& gossip) {
  wire::TreeGossip& tree = *gossip.mutable_tree();
  if (to != 0) tree.set_known_version(neighbours_.at(to).version);
  if (links_.light()) return;
  *tree.mutable_pulse() = pulse_;
  tree.set_adrift(adrift());
  tree.set_hub(is_hub());
  if (to == 0 || to != parent_) return;
  tree.set_child_key(field_of(keys_.public_key()));
  tree.set_weight(weight_);
}

void TreeRouter::read_gossip(const FriendLink& from, const wire::Gossip& gossip) {
  if (!gossip.has_tree() || links_.light()) return;
  Neighbour& neighbour = neighbours_.at(from.number);
  const wire::TreeGossip& tree = gossip.tree();
  if (tree.known_version() != neighbour.own_version && !neighbour.sending && !neighbour.outdated &&
      runtime_.now() - neighbour.last_sent > 2s) {
    outdate(neighbour);
  }
  neighbour.adrift = tree.adrift();
  neighbour.hub = tree.hub();
  note_pulse(neighbour, tree.pulse());
  note_child(neighbour, tree);
  if (from.number == parent_ || worth_moving_to(neighbour)) review_soon();
}

/// Friends that are offline count too, so that the tree does not shift as they come and go.
bool TreeRouter::is_hub() const { return links_.friend_count() > most_friends_of_others; }

std::size_t TreeRouter::cost_of(const Neighbour& neighbour) {
  return neighbour.position.value().depth() + hub_cost * std::min(neighbour.hubs, max_hubs_counted);
}

/// Gossip and positions may overtake each other.
void TreeRouter::note_pulse(Neighbour& neighbour, const wire::Pulse& pulse) {
  if (pulse.root() != neighbour.pulse.root() || pulse.number() > neighbour.pulse.number())
    neighbour.pulse = pulse;
}

void TreeRouter::review_soon() {
  if (!links_.light()) reviewer_.set_if_earlier(runtime_.now());
}

void TreeRouter::review() {
  const Time now = runtime_.now();
  follow_parent();
  if (is_root() && now - last_pulse_ >= pulse_interval) send_own_pulse();
  if (!is_root() && now - last_pulse_ >= root_timeout) {
    if (silent_roots_.size() == max_silent_roots) silent_roots_.erase(silent_roots_.begin());
    silent_roots_.emplace_back(position_.root, pulse_.number());
    set_parent(0);
    become_root();
  }
  choose_parent();
  const bool was_adrift = std::exchange(told_adrift_, adrift());
  if (told_adrift_ && !was_adrift) links_.tell_all();
  const Duration wait = is_root() ? pulse_interval : told_adrift_ ? root_timeout : pulse_timeout;
  reviewer_.set(std::min(std::max(last_pulse_ + wait, now + 100ms), grant_due_));
}

/// Takes the parent's position and pulse, or lets go of a parent that is of no more use.
void TreeRouter::follow_parent() {
  if (parent_ == 0) return;
  Neighbour& parent = neighbours_.at(parent_);
  if (!trust(parent_, parent) || !leads_to_a_root(parent)) {
    set_parent(0);
    return;
  }
  const bool granted = parent.grant && parent.grant->key == keys_.public_key();
  if (!granted) {
    grant_due_ = std::min(grant_due_, runtime_.now() + grant_timeout);
    if (runtime_.now() >= grant_due_) shun_parent();
    return;
  }
  grant_due_ = never;
  TreePosition offered = *parent.position;
  offered.hops.push_back(*parent.grant);
  const bool new_root = offered.root != position_.root;
  const bool new_pulse = parent.pulse.root() == rank_of_root(offered.root) &&
                         (new_root || parent.pulse.number() > pulse_.number());
  if (new_root && !new_pulse) return;
  const bool moved = new_root || offered.hops != position_.hops;
  if ((new_pulse && !valid_pulse(parent.pulse, offered.root)) ||
      (moved && !offered.verify_from(offered.depth() - 1))) {
    shun_parent();
    return;
  }
  if (moved) move_to(std::move(offered), std::min(parent.hubs, max_hubs_counted));
  if (new_pulse) spread_pulse(parent.pulse);
}

void TreeRouter::choose_parent() {
  const auto merit = [](const Neighbour& one) {
    return std::pair(rank_of_root(one.position->root), cost_of(one));
  };
  for (;;) {
    auto best = neighbours_.end();
    for (auto it = neighbours_.begin(); it != neighbours_.end(); ++it) {
      if (it->first != parent_ && worth_moving_to(it->second) &&
          (best == neighbours_.end() || merit(it->second) < merit(best->second))) {
        best = it;
      }
    }
    if (best == neighbours_.end()) return;
    if (!trust(best->first, best->second)) continue;
    if (valid_pulse(best->second.pulse, best->second.position->root)) {
      set_parent(best->first);
      return;
    }
    best->second.shunned_until = runtime_.now() + shun_time;
  }
}

/// To this node's own or a lower one, which has not gone silent, and not through this node.
bool TreeRouter::leads_to_a_root(const Neighbour& neighbour) const {
  if (!neighbour.position || runtime_.now() < neighbour.shunned_until) return false;
  const TreePosition& theirs = *neighbour.position;
  const auto silent = [&](const auto& entry) {
    return entry.first == theirs.root && (neighbour.pulse.root() != rank_of_root(theirs.root) ||
                                          neighbour.pulse.number() <= entry.second);
  };
  return (theirs.root == position_.root ||
          rank_of_root(theirs.root) < rank_of_root(position_.root)) &&
         theirs.depth() < TreePosition::max_depth && !theirs.passes(keys_.public_key()) &&
         std::ranges::none_of(silent_roots_, silent);
}

bool TreeRouter::worth_moving_to(const Neighbour& neighbour) const {
  if (!leads_to_a_root(neighbour)) return false;
  const TreePosition& theirs = *neighbour.position;
  if (neighbour.pulse.root() != rank_of_root(theirs.root)) return false;
  const Neighbour* parent = parent_ != 0 ? &neighbours_.at(parent_) : nullptr;
  // What this node has, or has asked for.
  const TreePosition* above = parent != nullptr && parent->position ? &*parent->position : nullptr;
  const PublicKey& root = above != nullptr ? above->root : position_.root;
  if (theirs.root != root) return rank_of_root(theirs.root) < rank_of_root(root);

  const bool waiting = grant_due_ != never;
  if (above != nullptr && (waiting || !adrift())) {
    return !neighbour.adrift && cost_of(neighbour) < cost_of(*parent);
  }
  if (neighbour.pulse.number() > pulse_.number()) return true;
  const PublicKey& lost = position_.depth() < 2 ? root : position_.hops.end()[-2].key;
  return above == nullptr && !adrift() && !neighbour.adrift && theirs.depth() < position_.depth() &&
         (theirs.tip() == lost || !theirs.passes(lost));
}

void TreeRouter::shun_parent() {
  neighbours_.at(parent_).shunned_until = runtime_.now() + shun_time;
  set_parent(0);
}

void TreeRouter::set_parent(FriendId parent) {
  links_.tell(std::exchange(parent_, parent));
  grant_due_ = parent != 0 ? runtime_.now() + grant_timeout : never;
  links_.tell(parent);
}

void TreeRouter::move_to(TreePosition position, std::uint32_t hubs_above) {
  hubs_above_ = hubs_above;
  const bool new_root = position.root != position_.root;
  position_ = std::move(position);
  for (auto& [number, neighbour] : neighbours_) {
    if (neighbour.child && new_root) {
      Hop& hop = neighbour.child->hop;
      hop = Hop::grant(keys_, position_.root, hop.key, hop.low, hop.high);
    }
    outdate(neighbour);
  }
  // Its children's shares may depend on its own.
  if (subtree_weight() > 1) divider_.set_if_earlier(runtime_.now() + divide_delay);
  on_moved();
}

void TreeRouter::become_root() {
  move_to({keys_.public_key()}, 0);
  send_own_pulse();
}

void TreeRouter::send_own_pulse() {
  wire::Pulse pulse;
  pulse.set_root(rank_of_root(keys_.public_key()));
  pulse.set_number(++own_pulses_);
  pulse.set_signature(field_of(keys_.sign(pulse_digest(own_pulses_))));
  spread_pulse(pulse);
}

void TreeRouter::spread_pulse(const wire::Pulse& pulse) {
  const bool same_root = std::exchange(pulse_, pulse).root() == pulse.root();
  last_pulse_ = runtime_.now();
  // A new root's comes with the position.
  for (const auto& [number, neighbour] : neighbours_) {
    if (same_root && (neighbour.child || neighbour.adrift || told_adrift_)) links_.tell(number);
  }
}

bool TreeRouter::adrift() const {
  return !is_root() && runtime_.now() - last_pulse_ >= pulse_timeout;
}

}  // namespace warren::detail
