// Receive offload for the slow link, as a network card's driver does it for a real one.
#pragma once

#include <span>

#include "lib/src/platform/net_device.hpp"

namespace warren::perf {

/// Writes IP packets to a TUN device that has IFF_VNET_HDR, in their order. A run of one TCP or UDP
/// flow over IPv4 goes in one call. Without that, a gigabit takes most of a core. The tunnel's
/// `Coalescer` joins only TCP, which would favour that.
void write_coalesced(int device, std::span<detail::Bytes> packets);

}  // namespace warren::perf
