// The terminal, where the standard streams have one.
#pragma once

#include <optional>
#include <string>
#include <utility>

#include <asio/awaitable.hpp>

namespace warren::cli {

bool stdin_is_terminal();
/// The width of the terminal at standard error: none if it is no terminal, and 0 if unknown.
std::optional<std::size_t> stderr_columns();

inline constexpr std::size_t max_line_size = 4096;

/// One line of standard input without its end, cut to `max_line_size` bytes. None at the end of the
/// input, or if it cannot be read. It takes nothing past the line, and leaves the input's mode
/// alone, since other programs share it. Cancelling loses what it has read of an unfinished line.
asio::awaitable<std::optional<std::string>> read_line();

}  // namespace warren::cli
