// Limits the key agreements that a flood of invalid packets can cause.
#pragma once

#include <absl/container/flat_hash_set.h>

#include "transport/src/runtime/address.hpp"
#include "transport/src/runtime/token_bucket.hpp"

namespace warren::detail {

/// A message from a key that is not cached costs a key agreement, whether or not it then opens, so
/// a small flood of junk would take the whole core. Junk spends one of three budgets, and while
/// that is empty, its kind of sender gets no agreement. A sender is `validated` if it has shown
/// that it receives at its address, so forged packets cannot touch that budget or an honest record.
class JunkFilter {
 public:
  // Together they cost about 3% of a core.
  using UnvalidatedBudget = TokenBucket<100, 100>;
  using ValidatedBudget = TokenBucket<400, 100>;
  /// For addresses that have sent junk before.
  using SuspectBudget = TokenBucket<50, 100>;
  /// An address is suspect for one or two of these after its last message.
  static constexpr Duration generation = 2min;

  bool admits(const Address& from, bool validated, Time now);
  /// After `admits` let it through.
  void note_junk(const Address& from, bool validated, Time now);

 private:
  static constexpr std::size_t max_suspects = 1 << 16;

  /// The port says whether it was validated.
  static Endpoint sender(const Address& from, bool validated) {
    return {from.host(), static_cast<std::uint16_t>(validated ? 1 : 0)};
  }
  bool is_suspect(const Endpoint& sender, Time now);

  UnvalidatedBudget unvalidated_;
  ValidatedBudget validated_;
  SuspectBudget suspect_;
  absl::flat_hash_set<Endpoint> suspects_;
  absl::flat_hash_set<Endpoint> old_suspects_;
  Time generation_ends_;
};

}  // namespace warren::detail
