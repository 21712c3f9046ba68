#include "cli/platform/hangup.hpp"

#include <csignal>

namespace warren::cli {

// The C library raises it for a console that closes, and for Ctrl-Break.
int catch_hangup(asio::signal_set& signals) {
  signals.add(SIGBREAK);
  return SIGBREAK;
}

}  // namespace warren::cli
