// Asks the node at an address for its public key.
#pragma once

#include <map>

#include "transport/src/rpc/rpc.hpp"

namespace warren::detail {

/// The answers are masked and no more, so they are hints that the next control message confirms.
class KeyProbe {
 public:
  using Callback = std::function<void(const PublicKey&, const Route&)>;

  /// Calls back for each answer to its packets while it is held.
  class Query {
   public:
    Query(KeyProbe& probe, Callback callback);
    Query(const Query&) = delete;
    Query& operator=(const Query&) = delete;
    ~Query() { probe_.queries_.erase(nonce_); }

    std::uint64_t nonce() const { return nonce_; }
    Bytes packet(Kind kind, ByteView payload = {}) const {
      return probe_.compose(kind, nonce_, payload);
    }

   private:
    KeyProbe& probe_;
    std::uint64_t nonce_;
  };

  explicit KeyProbe(Rpc& rpc);

  static std::uint64_t nonce_of(ByteView packet);
  /// 32 bytes, or zeros if the packet is too short.
  static Key payload_of(ByteView packet);

  /// None if nobody answers.
  Task<std::optional<PublicKey>> ask(Route route, int attempts = 5, Duration interval = 400ms);
  void answer(const Route& to, ByteView request);
  bool is_own(ByteView request) const { return queries_.contains(nonce_of(request)); }

  /// Told of each probe that comes, before it is answered.
  std::function<void(const Route& from)> on_probed = [](const Route&) {};

 private:
  Bytes compose(Kind kind, std::uint64_t nonce, ByteView payload);

  Rpc& rpc_;
  std::map<std::uint64_t, Callback> queries_;
};

}  // namespace warren::detail
