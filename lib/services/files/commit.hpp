// Gives the receiver's finished files their names, and makes its folders and links.
#pragma once

#include "lib/services/files/incoming_batch.hpp"
#include "lib/services/files/store.hpp"

namespace warren::detail {

/// Syncs, gives the names, and syncs again. Blocks.
Advance commit_to_store(const Store& store,
                        const std::vector<std::shared_ptr<IncomingBatch>>& batches);

}  // namespace warren::detail
