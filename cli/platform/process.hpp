// The limits and the footprint of this process.
#pragma once

#include <cstdint>

namespace warren::cli {

/// Allows many connections, and makes a closed pipe or a file too large an error of the write. The
/// standard streams then pass bytes unchanged, and a terminal takes UTF-8.
void prepare_process();

/// These two are 0 if the system does not tell.
std::uint64_t resident_bytes();
std::uint64_t open_descriptors();

}  // namespace warren::cli
