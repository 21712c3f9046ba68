// Guards against an eclipse, by comparing a node's view with that of its bootstrap nodes.
#pragma once

#include "nat/src/join/bootstrap.hpp"

namespace warren::detail {

/// A node that has met only colluders takes their density for the overlay's, and then no answer
/// looks wrong. That happens if its entry point was one, or if they were most of the overlay when
/// it joined. So it also looks up its own ID from each other bootstrap node alone, and again from
/// any whose neighbourhood has grown denser while its own estimate has not.
///
/// Calls `on_corrected` when such a lookup has found closer routers. It never returns. A `light`
/// node asks about growth only at the longest interval.
Task<> cross_check(Overlay& overlay, Bootstrap& bootstrap, bool light,
                   std::function<void()> on_corrected);

}  // namespace warren::detail
