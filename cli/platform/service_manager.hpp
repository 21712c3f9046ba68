// Tells the service manager that started this process, if any, how it is doing.
#pragma once

#include <string>

namespace warren::cli {

/// `status` is one line for people.
void notify_waiting(const std::string& status);
void notify_ready();

}  // namespace warren::cli
