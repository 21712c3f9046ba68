// What friends tell each other of their positions, and how a node divides its keys among children.
#include <algorithm>
#include <numeric>

#include "lib/friends/tree_router.hpp"

namespace warren::detail {
namespace {

// With the rest of the last page, this many fill one datagram.
constexpr std::size_t page_size = 7 * Hop::size;
// Changes come in bursts, and each goes to every friend.
constexpr Duration announce_pause = 400ms;
constexpr std::uint32_t max_weight = 1 << 24;

/// Shares in proportion to the weights, but none above `most` save the last, which takes the rest.
std::vector<double> capped_shares(const std::vector<double>& weights, double most) {
  std::vector<double> shares(weights.size());
  double free_share = 1;
  double free_weight = std::accumulate(weights.begin(), weights.end(), 0.0);
  std::vector<std::size_t> order(weights.size() - 1);
  std::iota(order.begin(), order.end(), 0);
  std::ranges::stable_sort(order, std::greater{}, [&](std::size_t at) { return weights[at]; });
  for (const std::size_t at : order) {
    shares[at] = std::min(most, free_share * weights[at] / free_weight);
    free_share -= shares[at];
    free_weight -= weights[at];
  }
  shares.back() = free_share;
  return shares;
}

}  // namespace

Key TreeRouter::claim_digest(const NodeId& id) { return derive("warren claim", {id.bytes()}); }

void TreeRouter::take_position(const FriendLink& from, const wire::Position& page) {
  Neighbour& neighbour = neighbours_.at(from.number);
  if (page.offset() > neighbour.pages.size() ||
      page.offset() + page.hops().size() > TreePosition::max_depth * Hop::size) {
    return;
  }
  neighbour.pages.replace(page.offset(), std::string::npos, page.hops());
  const auto root = array_of<PublicKey>(page.root());
  if (!root) return;
  TreePosition position{*root};
  position.hops.reserve(neighbour.pages.size() / Hop::size);
  for (ByteReader reader(bytes_of(neighbour.pages)); reader.rest().size() >= Hop::size;)
    position.hops.push_back(Hop::read(reader));
  std::string().swap(neighbour.pages);

  const std::optional<TreePosition>& old = neighbour.position;
  const bool first = !old;
  neighbour.trusted_hops = old ? std::min(neighbour.trusted_hops, old->shared(position)) : 0;
  neighbour.claim_trusted = neighbour.claim_trusted && old && old->tip() == position.tip();
  neighbour.claim = array_of<Signature>(page.claim()).value_or(Signature{});
  neighbour.position = std::move(position);
  neighbour.version = page.version();
  neighbour.hubs = page.hubs();
  ByteReader grant(bytes_of(page.grant()));
  neighbour.grant = page.grant().empty() ? nullptr : std::make_unique<Hop>(Hop::read(grant));
  if (page.pulse().root() != neighbour.pulse.root()) neighbour.adrift = false;
  note_pulse(neighbour, page.pulse());
  if (from.number == parent_ || worth_moving_to(neighbour)) review_soon();
  // With a first friend to ask, the node can tell its location.
  if (neighbour.child || first) on_moved();
}

/// Forgets a position that proves false.
bool TreeRouter::trust(FriendId number, Neighbour& neighbour) {
  if (!neighbour.position) return false;
  const TreePosition& theirs = *neighbour.position;
  neighbour.claim_trusted =
      theirs.verify_from(std::max(neighbour.trusted_hops, theirs.shared(position_))) &&
      (neighbour.claim_trusted ||
       verify(theirs.tip(), claim_digest(links_.find(number)->id), neighbour.claim));
  neighbour.trusted_hops = theirs.depth();
  if (!neighbour.claim_trusted) neighbour.position.reset();
  return neighbour.claim_trusted;
}

void TreeRouter::outdate(Neighbour& neighbour) {
  if (links_.light()) return;
  neighbour.outdated = true;
  announcer_.set_if_earlier(std::max(runtime_.now(), last_announced_ + announce_pause));
}

void TreeRouter::announce() {
  last_announced_ = runtime_.now();
  wire::Position common;
  for (const Hop& hop : position_.hops) *common.mutable_hops() += hop.encode();
  common.set_root(field_of(position_.root));
  common.set_hubs(hubs_above_ + (is_hub() ? 1 : 0));
  common.set_claim(field_of(claim_));
  *common.mutable_pulse() = pulse_;
  for (auto& [number, neighbour] : neighbours_) {
    if (neighbour.sending || !std::exchange(neighbour.outdated, false)) continue;
    const auto whole = std::make_shared<wire::Position>(common);
    whole->set_version(neighbour.own_version = runtime_.random().next());
    if (neighbour.child) whole->set_grant(neighbour.child->hop.encode());
    neighbour.sending = true;
    send_page(number, whole, 0);
  }
}

void TreeRouter::send_page(FriendId to, std::shared_ptr<const wire::Position> whole,
                           std::size_t offset) {
  const bool last = whole->hops().size() - offset <= page_size;
  wire::Position page;
  if (last) page = *whole;
  page.set_offset(static_cast<std::uint32_t>(offset));
  page.set_hops(whole->hops().substr(offset, page_size));
  if (last) whole.reset();
  links_.call(to, Method::friend_position, page, [this, to, whole, offset](const Reply& reply) {
    const auto found = neighbours_.find(to);
    if (found == neighbours_.end()) return;
    if (reply && whole) {
      send_page(to, whole, offset + page_size);
      return;
    }
    found->second.sending = false;
    found->second.last_sent = runtime_.now();
    if (found->second.outdated) outdate(found->second);
  });
}

/// A new child gets its coordinates at once, and its keys with the next division.
void TreeRouter::note_child(Neighbour& neighbour, const wire::TreeGossip& gossip) {
  const auto key = array_of<PublicKey>(gossip.child_key());
  std::unique_ptr<Child>& child = neighbour.child;
  if (!key && !child) return;
  const std::uint32_t weight = std::clamp(gossip.weight(), 1U, max_weight);
  if (key && child && child->hop.key == *key) {
    if (std::exchange(child->weight, weight) != weight) divide_soon();
    return;
  }
  child =
      key ? std::make_unique<Child>(Child{weight, Hop::grant(keys_, position_.root, *key, 0, 0)})
          : nullptr;
  outdate(neighbour);
  divide_soon();
}

std::uint64_t TreeRouter::subtree_weight() const {
  std::uint64_t total = 1;
  for (const auto& [number, neighbour] : neighbours_)
    total += neighbour.child ? neighbour.child->weight : 0;
  return total;
}

void TreeRouter::divide_soon() {
  divider_.set_if_earlier(runtime_.now() + divide_delay);
  // Each report moves keys all over the parent's subtree, so small changes go untold.
  const auto weight =
      static_cast<std::uint32_t>(std::min<std::uint64_t>(subtree_weight(), max_weight));
  if (weight * 2 < weight_ * 3 && weight_ * 2 < weight * 3) return;
  weight_ = weight;
  links_.tell(parent_);
}

void TreeRouter::divide() {
  std::vector<double> weights;
  for (const auto& [number, neighbour] : neighbours_) {
    if (neighbour.child) weights.push_back(neighbour.child->weight);
  }
  // An only child stands between this node and its whole subtree anyway.
  const double own = position_.key_share();
  const double most = weights.size() > 1 && own > max_branch_share ? max_branch_share / own : 1;
  // This node's own share comes last.
  weights.push_back(1);
  const std::vector<double> shares = capped_shares(weights, most);
  auto share = shares.begin();
  double before = 0;
  for (auto& [number, neighbour] : neighbours_) {
    if (!neighbour.child) continue;
    const auto low = static_cast<std::uint32_t>(before * UINT32_MAX);
    before += *share++;
    const auto high = static_cast<std::uint32_t>(before * UINT32_MAX);
    Hop& hop = neighbour.child->hop;
    if (hop.low == low && hop.high == high) continue;
    hop = Hop::grant(keys_, position_.root, hop.key, low, high);
    outdate(neighbour);
  }
  on_moved();
}

}  // namespace warren::detail
