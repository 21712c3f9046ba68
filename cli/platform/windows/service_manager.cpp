// `warren` is no Windows service, so nothing waits to be told.
#include "cli/platform/service_manager.hpp"

namespace warren::cli {

void notify_waiting(const std::string& /*status*/) {}

void notify_ready() {}

}  // namespace warren::cli
