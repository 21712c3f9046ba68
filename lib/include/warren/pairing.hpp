#pragma once

#include <chrono>

#include <warren/node.hpp>

namespace warren::detail {
class InvitationState;
}

/// Lets two nodes that do not know each other's ID meet by a short code, which a person reads out
/// or types. They meet on the LAN, in the overlay, and with the bootstrap word `public` through the
/// Mainline DHT. A code allows one attempt, which a guess wins once in 1,048,576 times.
///
/// Both ends get a stream whose `peer()` has proven that it has the code. These throw
/// `operation_not_supported` on a node that talks only to friends.
namespace warren::pairing {

inline constexpr std::chrono::seconds default_lifetime = std::chrono::minutes(15);

/// A code that waits to be redeemed. Destroying it withdraws the code.
class Invitation {
 public:
  /// An empty one, which has no code and accepts nobody.
  Invitation() = default;
  Invitation(Invitation&&) noexcept = default;
  Invitation& operator=(Invitation&& other) noexcept;
  ~Invitation();

  /// Whether the code can still be redeemed.
  bool is_open() const;
  /// 14 letters and digits in three groups, as in `7K3MQ-9XD2R-TW5H`.
  std::string code() const;

  /// Waits for the redeemer. Cancelling loses nothing.
  ///
  /// Two errors are only warnings, after which the code holds and `accept` may be called again:
  /// `Error::bootstrap_failed` if for now only the LAN can find it, and `Error::no_direct_path` if
  /// a redeemer was heard and no path to it was found. `Error::authentication_failed` means that
  /// the attempt was made with a wrong code, and `timed_out` that the code has expired.
  asio::awaitable<Stream> accept();

 private:
  friend class detail::InvitationState;
  std::shared_ptr<detail::InvitationState> state_;
};

/// Makes a code, and goes on to publish it in the background. Throws `invalid_argument` for a
/// lifetime outside 1 s to 24 h.
asio::awaitable<Invitation> invite(Node& node, std::chrono::seconds lifetime = default_lifetime);

/// Takes the code in either case, with any spaces or dashes. Throws `Error::invalid_code` for a
/// typo, before anything is sent; `Error::code_not_found`; `Error::authentication_failed` if the
/// code was wrong, which spends it; and otherwise as `Node::connect` does, which does not.
asio::awaitable<Stream> redeem(Node& node, std::string_view code);

}  // namespace warren::pairing
