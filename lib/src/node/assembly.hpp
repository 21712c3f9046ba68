// Builds a node from its options. Only this folder knows the core, both networks and the services.
#pragma once

#include "lib/src/core/node_core.hpp"

namespace warren::detail {

/// Throws as the constructor of `Node` does.
std::shared_ptr<NodeCore> assemble_node(std::shared_ptr<Runtime> runtime,
                                        const NodeOptions& options);

}  // namespace warren::detail
