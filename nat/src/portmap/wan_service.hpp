// Finds the WAN connection services of a UPnP gateway, and calls their actions.
#pragma once

#include <chrono>

#include "transport/src/runtime/address.hpp"

namespace warren::detail {

/// One line of a gateway's table of forwarded ports.
struct UpnpEntry {
  /// "UDP" or "TCP".
  std::string protocol;
  std::uint16_t outside = 0;
  std::string client;
  std::uint16_t inside = 0;
  std::string description;

  friend bool operator==(const UpnpEntry&, const UpnpEntry&) = default;
};

/// A WANIPConnection or a WANPPPConnection. Each call blocks. Actions return 0, the gateway's error
/// code, or a negative number if it did not answer.
struct WanService {
  static constexpr int no_such_entry = 714;
  static constexpr int conflict = 718;

  /// From the most promising to the least.
  enum class Uplink : std::uint8_t { public_address, connected, down };

  /// Those of the gateway's services that have the best uplink.
  static std::vector<WanService> discover(const Address& gateway);

  Uplink uplink() const;
  /// A lifetime of 0 is for ever.
  int add(const UpnpEntry& entry, std::chrono::seconds lifetime) const;
  int remove(const UpnpEntry& entry) const;
  /// Fills in the rest of `entry` from its protocol and outside port.
  int look_up(UpnpEntry& entry) const;
  /// The first 256.
  std::vector<UpnpEntry> entries() const;

  friend bool operator==(const WanService&, const WanService&) = default;

  std::string control_url;
  std::string type;
  /// This host's, as the gateway sees it.
  std::string own_address;
};

}  // namespace warren::detail
