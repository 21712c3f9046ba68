// CPace, the balanced PAKE of draft-irtf-cfrg-cpace, with ristretto255 and SHA-512.
#pragma once

#include "crypto/src/primitives.hpp"

namespace warren::detail {

/// One end of one exchange, in the initiator-responder setting, with the draft's key confirmation.
/// What it sends lets the other end test one password, and an eavesdropper none.
class Cpace {
 public:
  using Share = std::array<std::uint8_t, 32>;
  using Digest = std::array<std::uint8_t, 64>;

  /// The draft's PRS, CI, sid, ADa and ADb. Both ends must have the same.
  struct Inputs {
    std::string password;
    std::string channel;
    std::string session;
    std::string initiator_data;
    std::string responder_data;
  };

  /// `random` becomes the secret scalar.
  Cpace(Inputs inputs, bool initiator, const Key& random);
  Cpace(const Cpace&) = delete;
  Cpace& operator=(const Cpace&) = delete;
  ~Cpace();

  const Share& share() const { return share_; }
  /// False if that is no valid point, or the neutral one. The rest needs it to have succeeded.
  bool take_share(const Share& theirs);

  /// The draft's ISK.
  const Digest& session_key() const { return session_key_; }
  Digest confirmation() const;
  /// Whether the other end had the same inputs.
  bool confirms(const Digest& theirs) const;

 private:
  std::string message(bool own) const;
  Digest tag(bool own) const;

  Inputs inputs_;
  bool initiator_;
  Key scalar_;
  Share share_{};
  Share their_share_{};
  Digest session_key_{};
};

}  // namespace warren::detail
