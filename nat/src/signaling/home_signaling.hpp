// Carries signals in the overlay: straight to a reachable node, or through one of a node's homes.
#pragma once

#include "nat/src/home/homes.hpp"
#include "nat/src/signaling/signal_transport.hpp"

namespace warren::detail {

Task<SignalReply> carry_in_overlay(Rpc& rpc, PeerCandidate to, SignalMessage sealed);
/// Hands the signals that arrive in those two ways to `transport.on_signal`.
void serve_overlay_signals(Rpc& rpc, const Homes& homes, SignalTransport& transport);

}  // namespace warren::detail
