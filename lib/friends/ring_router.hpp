// Routing on a ring.
#pragma once

#include "lib/friends/router.hpp"

namespace warren::detail {

/// Freenet 0.7's routing: nodes and keys have locations on a circle, and nodes swap theirs to bring
/// friends closer together.
class RingRouter final : public Router {
 public:
  static constexpr std::uint32_t swap_walk_length = 6;

  explicit RingRouter(FriendLinks& links);

  std::optional<std::string> address() const override;
  std::int64_t distance(const Goal& goal) const override;
  bool may_keep(const Key& /*key*/) const override { return !links_.light(); }
  std::optional<Step> next(const Goal& goal, std::span<const FriendId> tried) override;
  void close() override {}

  wire::SwapOffer offer() const;
  /// Decides on another's offer.
  bool accepts(const wire::SwapOffer& theirs) const;
  std::uint32_t location() const { return location_; }
  void move_to(std::uint32_t location);

 private:
  void on_down(const FriendLink& link) override { around_.erase(link.number); }
  void write_gossip(FriendId to, wire::Gossip& gossip) override;
  void read_gossip(const FriendLink& from, const wire::Gossip& gossip) override;

  FriendLinks& links_;
  std::uint32_t location_;
  std::map<FriendId, std::uint32_t> around_;
};

/// The chance that two swap: 1 if the product of the distances to their friends would not grow, and
/// otherwise the product before over that after.
double swap_chance(const wire::SwapOffer& one, const wire::SwapOffer& other);

}  // namespace warren::detail
