// Limits the key agreements that a flood of invalid packets can cause.
#pragma once

#include <absl/container/flat_hash_set.h>

#include "transport/src/runtime/address.hpp"
#include "transport/src/runtime/timer.hpp"

namespace warren::detail {

/// A message from a key that is not cached costs a key agreement, whether or not it then opens, so
/// a small flood of junk would take the whole core. While much of it comes, the addresses that have
/// sent some get no more agreements.
class JunkFilter {
 public:
  /// In each second. They cost 7% of a core.
  static constexpr std::size_t tolerated = 1000;

  bool bars(const Address& from, Time now) {
    if (now >= ends_) {
      ends_ = now + 1s;
      count_ = 0;
      senders_.clear();
    }
    return count_ >= tolerated && senders_.contains({from.host()});
  }

  /// After `bars` let it through. A core manages some 15,000 a second, which bounds the set.
  void note_junk(const Address& from) {
    ++count_;
    senders_.insert({from.host()});
  }

 private:
  Time ends_;
  std::size_t count_ = 0;
  absl::flat_hash_set<Endpoint> senders_;
};

}  // namespace warren::detail
