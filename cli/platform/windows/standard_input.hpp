// Standard input as bytes, of which a console's are UTF-8.
#pragma once

#include <cstdint>
#include <span>
#include <system_error>

namespace warren::cli {

/// Blocks until there is a byte. 0 at the end, or with `error` set. One thread at a time may call
/// it.
std::size_t read_standard_input(std::span<std::uint8_t> room, std::error_code& error);

}  // namespace warren::cli
