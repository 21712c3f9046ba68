#pragma once

#include <warren/dht/overlay.hpp>

namespace warren::detail {

/// Answers `ping`, and unless the node is light `find` and `cache` too.
void serve_overlay(Overlay& overlay, bool light);

}  // namespace warren::detail
