#pragma once

#include <warren/options.hpp>

#include "arguments.hpp"

namespace warren::cli {

struct Settings {
  NodeOptions node;
  bool json = false;
};

/// A flag wins over its variable, and that over the config file. Throws `UsageError`.
Settings resolve_settings(const Arguments& arguments);

}  // namespace warren::cli
