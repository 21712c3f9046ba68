// Merges flags, variables and the config file.
#pragma once

#include <warren/options.hpp>

#include "arguments.hpp"

namespace warren::cli {

inline constexpr const char* usual_listen = "[::]:4870";

struct Settings {
  NodeOptions node;
  bool json = false;
  /// Where to serve them, or empty.
  std::string metrics;
  /// Friends seek a node where they saw it last, so it takes the usual port if that is free.
  bool prefers_usual_port = false;
};

/// A flag wins over its variable, and that over the config file. Throws `UsageError`.
Settings resolve_settings(const Arguments& arguments);

}  // namespace warren::cli
