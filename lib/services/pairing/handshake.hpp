// The exchange in which the two ends of a stream show that they have the same code.
#pragma once

#include "crypto/src/cpace.hpp"
#include "lib/services/pairing/rendezvous.hpp"

namespace warren::detail {

/// CPace with both node IDs as its channel. The redeemer confirms first, so it learns nothing until
/// it has made its one attempt. Each step throws the stream's error, or
/// `Error::protocol_violation`, and the stream is aborted if the whole takes too long.
class CodeHandshake {
 public:
  static constexpr Duration time_limit = 10s;

  /// `timeless` is the rendezvous of period 0, which both ends have whatever their clocks say.
  CodeHandshake(ServiceHost& host, const PairingCode& code, const Rendezvous& timeless,
                Stream stream);

  /// The redeemer's part. Throws `Error::code_not_found` if the other end does not even know the
  /// slot, and otherwise returns whether it has the same secret.
  Task<bool> redeem();
  /// The other end was sent what it can test one guess against.
  bool attempted() const { return attempted_; }

  /// The maker's part. Returns whether the redeemer's attempt was right, which `answer` then tells.
  Task<bool> hear_attempt();
  Task<> answer(bool right);

  Stream release();

 private:
  void begin(bool redeemer, std::string session);
  void take_share(const Cpace::Share& theirs);
  Key slot_proof(const NodeId& maker, const Cpace::Share& redeemers) const;
  Task<> write(std::string bytes);
  Task<> read(ByteSpan bytes);

  ServiceHost& host_;
  std::string password_;
  Key slot_key_;
  Stream stream_;
  std::optional<Cpace> cpace_;
  bool attempted_ = false;
  Timer watchdog_;
};

}  // namespace warren::detail
