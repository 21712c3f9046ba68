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
  /// By how much all receive windows together may exceed what each is assured of.
  static constexpr std::size_t spare_window = 128 << 20;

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
      give_back(borrowed_);
      budget_.shares_.erase(place_);
    }

    void set(std::size_t size) { budget_.total_ += size - std::exchange(size_, size); }

    /// Takes up to `wanted` of the spare window, and returns how much.
    std::size_t borrow(std::size_t wanted) {
      const std::size_t size = budget_.tight() ? 0 : std::min(wanted, spare_window - budget_.lent_);
      budget_.lent_ += size;
      borrowed_ += size;
      return size;
    }
    void give_back(std::size_t size) {
      budget_.lent_ -= size;
      borrowed_ -= size;
    }
    std::size_t borrowed() const { return borrowed_; }

   private:
    friend class BufferBudget;

    BufferBudget& budget_;
    std::function<void()> give_up_;
    std::list<Share*>::iterator place_;
    std::size_t size_ = 0;
    std::size_t borrowed_ = 0;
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
  std::size_t lent_ = 0;
};

}  // namespace warren::detail
