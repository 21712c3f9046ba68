// The server side of lookups.
#pragma once

#include "dht/src/lookup/overlay.hpp"

namespace warren::detail {

/// Answers `ping`, and unless the node is light `find` and `cache` too.
void serve_overlay(Overlay& overlay, bool light);

}  // namespace warren::detail
