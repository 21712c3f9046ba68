// The signal that a process gets when its terminal goes away.
#pragma once

#include <utility>

#include <asio/signal_set.hpp>

namespace warren::cli {

/// Adds it to `signals` and returns its number. Returns 0 instead if the process was started with
/// it ignored, as by `nohup`.
int catch_hangup(asio::signal_set& signals);

}  // namespace warren::cli
