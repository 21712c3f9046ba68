// Trimming, encoding and escaping text that people type or read.
#pragma once

#include <string>
#include <string_view>
#include <system_error>

#include "crypto/src/bytes.hpp"

namespace warren::detail {

std::string_view trim(std::string_view text);
/// For what was pasted across lines or in groups.
std::string without_space(std::string_view text);

/// Valid UTF-8 that is safe for a terminal: control characters, marks that reorder text and broken
/// sequences become `\xNN`.
std::string printable(std::string_view text);

/// `what()`, less the code's general words that follow the particular ones.
std::string cause_of(const std::system_error& error);

/// RFC 4648's, in lower case, of a multiple of five bytes.
std::string to_base32(ByteView bytes);
/// Fills `bytes` from text in either case. Returns where the text is wrong, or `npos`.
std::size_t from_base32(std::string_view text, ByteSpan bytes);

/// RFC 4648's, with padding.
std::string to_base64(ByteView bytes);

std::string to_hex(ByteView bytes);
/// Fills all of `bytes`, or returns false.
bool from_hex(std::string_view text, ByteSpan bytes);

}  // namespace warren::detail
