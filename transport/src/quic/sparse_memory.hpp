#pragma once

#include <ngtcp2/ngtcp2.h>

namespace warren::detail {

/// ngtcp2 takes its objects from about ten blocks of 4 to 12 KiB for each connection, and an idle
/// one uses only the start of each. This puts each such block on pages of its own, so that the rest
/// never becomes resident.
const ngtcp2_mem* sparse_memory();

}  // namespace warren::detail
