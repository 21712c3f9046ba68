// Where the two ends of a code look for each other.
#pragma once

#include "lib/services/pairing/pairing_code.hpp"
#include "lib/src/core/service_host.hpp"

namespace warren::detail {

/// What is stored for a code is salted by a period of about 97 days, so that no table of slots
/// lasts. Period 0 is that of a clock that was never set, and of the LAN, where nothing is stored.
std::int64_t code_period(std::int64_t clock_seconds);
/// Those that a maker with another clock may have used, the likeliest first.
std::vector<std::int64_t> other_code_periods(std::int64_t own);

/// The first byte of a code's Mainline item. The maker's ID follows it.
enum class CodeStatus : std::uint8_t { waiting, used, expired };

/// All that follows from a code's slot in one period.
class Rendezvous {
 public:
  /// Takes a tenth of a second or more, on another thread.
  static Task<Rendezvous> stretch(ServiceHost& host, PairingCode code, std::int64_t period);

  /// The ID that the maker answers for on the LAN, and the place of its announcement in the
  /// overlay.
  NodeId place(const NetworkKey& network) const { return network.place(subject()); }
  Key subject() const { return derive("warren code place", {key_}); }
  Key mainline_secret() const { return derive("warren code item", {key_}); }
  /// Bound to the maker, so that an impostor does not learn that of the real one.
  std::string service(const NodeId& maker) const;
  const Key& key() const { return key_; }

 private:
  explicit Rendezvous(const Key& key) : key_(key) {}

  Key key_;
};

/// The routers that keep a code's announcement.
inline constexpr std::size_t code_replicas = 4;

}  // namespace warren::detail
