#pragma once

#include <cstdint>
#include <functional>
#include <string_view>

namespace warren {

enum class LogLevel : std::uint8_t {
  /// Sessions, paths and homes.
  debug,
  /// Joining, changes of network, friends and coordinators.
  info,
  /// What an operator should look into.
  warning,
};

/// Gets one line at a time, safe to print, on a thread that runs or calls the node. It must not
/// throw, or use the node. The wording may change between releases.
using Log = std::function<void(LogLevel, std::string_view line)>;

}  // namespace warren
