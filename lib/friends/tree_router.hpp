// Routing on a spanning tree.
#pragma once

#include "lib/friends/router.hpp"
#include "lib/friends/tree_position.hpp"

namespace warren::detail {

/// Greedy routing on the coordinates of a spanning tree, with every link as a shortcut. Each node
/// divides the keys that reach it among itself and its children, by the sizes of their subtrees.
/// The tree goes around hubs where it can, since all of a subtree's traffic may pass its top.
class TreeRouter final : public Router {
 public:
  /// A node with more friends is a hub.
  static constexpr std::size_t most_friends_of_others = 200;
  /// Of all keys, for one subtree. Its size is only its own word, and an item is lost if all four
  /// copies fall to a liar.
  static constexpr double max_branch_share = 0.4;

  explicit TreeRouter(FriendLinks& links);

  // In tree_routing.cpp.
  std::optional<std::string> address() const override;
  std::int64_t distance(const Goal& goal) const override;
  bool may_keep(const Key& key) const override;
  std::optional<Step> next(const Goal& goal, std::span<const FriendId> tried) override;
  std::optional<Step> next_aside(const Key& key, std::span<const FriendId> tried) override;

  std::uint64_t era() const override { return rank_of_root(position_.root); }
  Duration settling_time() const override { return static_cast<int>(position_.depth()) * 500ms; }
  void close() override;
  const TreePosition& position() const { return position_; }

 private:
  static constexpr Duration divide_delay = 2s;

  struct Child {
    std::uint32_t weight = 1;
    Hop hop;
  };

  struct Neighbour {
    /// As it told. Signatures are checked when the position is first relied on.
    std::optional<TreePosition> position;
    Signature claim{};
    std::unique_ptr<Hop> grant;
    std::size_t trusted_hops = 0;
    bool claim_trusted = false;
    std::uint64_t version = 0;
    wire::Pulse pulse;
    bool adrift = false;
    bool hub = false;
    std::uint32_t hubs = 0;
    /// The pages so far of its next position.
    std::string pages;

    std::unique_ptr<Child> child;
    /// It is not asked to be a parent before this.
    Time shunned_until{};
    /// Of what it should have from this node, and whether that is yet to be sent.
    std::uint64_t own_version = 0;
    bool outdated = false;
    bool sending = false;
    Time last_sent{};
  };

  void on_up(const FriendLink& link) override;
  void on_down(const FriendLink& link) override;
  void write_gossip(FriendId to, wire::Gossip& gossip) override;
  void read_gossip(const FriendLink& from, const wire::Gossip& gossip) override;

  bool is_root() const { return position_.hops.empty(); }
  /// No pulse has come for too long.
  bool adrift() const;
  bool is_hub() const;
  /// Many queries would pass it.
  bool is_busy(const Neighbour& neighbour) const;
  /// Of having it as the parent.
  static std::size_t cost_of(const Neighbour& neighbour);
  static void note_pulse(Neighbour& neighbour, const wire::Pulse& pulse);
  void review_soon();
  void review();
  void follow_parent();
  void choose_parent();
  bool leads_to_a_root(const Neighbour& neighbour) const;
  bool worth_moving_to(const Neighbour& neighbour) const;
  void shun_parent();
  void set_parent(FriendId parent);
  void move_to(TreePosition position, std::uint32_t hubs_above);
  void become_root();
  void send_own_pulse();
  void spread_pulse(const wire::Pulse& pulse);

  // In tree_exchange.cpp.
  static Key claim_digest(const NodeId& id);
  void take_position(const FriendLink& from, const wire::Position& page);
  bool trust(FriendId number, Neighbour& neighbour);
  void outdate(Neighbour& neighbour);
  void announce();
  void send_page(FriendId to, std::shared_ptr<const wire::Position> whole, std::size_t offset);
  void note_child(Neighbour& neighbour, const wire::TreeGossip& gossip);
  std::uint64_t subtree_weight() const;
  void divide_soon();
  void divide();

  FriendLinks& links_;
  Runtime& runtime_;
  KeyPair keys_;
  /// Ties the key to the node, so that a friend cannot show another's position as its own.
  Signature claim_;
  TreePosition position_;
  std::map<FriendId, Neighbour> neighbours_;

  /// 0 for none. Until it has granted a hop, `position_` is the old one.
  FriendId parent_ = 0;
  Time grant_due_ = never;
  wire::Pulse pulse_;
  Time last_pulse_;
  std::uint32_t own_pulses_ = 0;
  bool told_adrift_ = false;
  /// Roots that went silent, the latest last, each with the last of its pulses.
  std::vector<std::pair<PublicKey, std::uint32_t>> silent_roots_;
  /// As the parent was told.
  std::uint32_t weight_ = 1;
  /// As friends were told.
  std::uint32_t hubs_above_ = 0;

  Time last_announced_{};
  Timer announcer_;
  Timer reviewer_;
  Timer divider_;
};

}  // namespace warren::detail
