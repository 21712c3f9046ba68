// The memory limit that all sessions of a node share.
#pragma once

#include <algorithm>
#include <functional>
#include <list>
#include <utility>

namespace warren::detail {

/// What the sessions of a node buffer, in both directions. Flow control bounds each of them, but
/// ten thousand such bounds are no bound.
class BufferBudget {
 public:
  /// Past this, writers get little room, so that serving many slow readers closes none of them.
  static constexpr std::size_t ample = 128 << 20;
  static constexpr std::size_t limit = 256 << 20;

  /// One session's part.
  class Share {
   public:
    /// `give_up` must free it.
    Share(BufferBudget& budget, std::function<void()> give_up)
        : budget_(budget),
          give_up_(std::move(give_up)),
          place_(budget.shares_.insert(budget.shares_.end(), this)) {}
    Share(const Share&) = delete;
    Share& operator=(const Share&) = delete;
    ~Share() {
      set(0);
      budget_.shares_.erase(place_);
    }

    void set(std::size_t size) { budget_.total_ += size - std::exchange(size_, size); }

   private:
    friend class BufferBudget;

    BufferBudget& budget_;
    std::function<void()> give_up_;
    std::list<Share*>::iterator place_;
    std::size_t size_ = 0;
  };

  std::size_t total() const { return total_; }
  bool tight() const { return total_ > ample; }

  /// Past the limit, ends the largest share.
  void enforce() {
    if (total_ > limit) (*std::ranges::max_element(shares_, {}, &Share::size_))->give_up_();
  }

 private:
  std::list<Share*> shares_;
  std::size_t total_ = 0;
};

}  // namespace warren::detail
