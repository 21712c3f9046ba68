#include "cli/platform/hangup.hpp"

#include <csignal>

namespace warren::cli {

int catch_hangup(asio::signal_set& signals) {
  struct sigaction inherited{};
  if (sigaction(SIGHUP, nullptr, &inherited) != 0 || inherited.sa_handler == SIG_IGN) return 0;
  signals.add(SIGHUP);
  return SIGHUP;
}

}  // namespace warren::cli
