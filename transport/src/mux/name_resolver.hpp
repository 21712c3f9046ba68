// Name resolution for the parts that have no coroutines.
#pragma once

#include <functional>
#include <vector>

#include "transport/src/runtime/address.hpp"

namespace warren::detail {

/// Calls back later, with no address if the name is unknown, and never once the node has closed.
using NameResolver =
    std::function<void(std::string name, std::function<void(std::vector<Address>)> on_resolved)>;

}  // namespace warren::detail
