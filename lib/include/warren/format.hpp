#pragma once

#include <iosfwd>
#include <string>
#include <string_view>
#include <version>

#ifdef __cpp_lib_format
#include <format>
#endif

#include <warren/node_id.hpp>
#include <warren/path.hpp>

/// @file
/// IDs and paths as text: for `std::ostream`, for `std::format` where the standard library has it,
/// and for {fmt} if that is included before this header. They take the specifiers of a string, so
/// `{:.8}` shortens an ID.

namespace warren {

/// As `NodeId::to_string`.
inline std::string to_string(const NodeId& id) { return id.to_string(); }
/// `direct` or `relayed`.
std::string to_string(Path::Kind kind);
/// Such as `direct to 203.0.113.7:4870, 12.5 ms` or `relayed by 203.0.113.9:4870 over TCP, 80.0
/// ms`, or `no path`. It is for people, and may change between releases.
std::string to_string(const Path& path);

std::ostream& operator<<(std::ostream& out, Path::Kind kind);
std::ostream& operator<<(std::ostream& out, const Path& path);

}  // namespace warren

/// @cond
namespace warren::detail {

template <class StringFormatter>
struct TextFormatter : StringFormatter {
  template <class Value, class Context>
  auto format(const Value& value, Context& context) const {
    return StringFormatter::format(warren::to_string(value), context);
  }
};

}  // namespace warren::detail

#ifdef __cpp_lib_format
template <>
struct std::formatter<warren::NodeId>
    : warren::detail::TextFormatter<std::formatter<std::string_view>> {};
template <>
struct std::formatter<warren::Path>
    : warren::detail::TextFormatter<std::formatter<std::string_view>> {};
template <>
struct std::formatter<warren::Path::Kind>
    : warren::detail::TextFormatter<std::formatter<std::string_view>> {};
#endif

#ifdef FMT_VERSION
template <>
struct fmt::formatter<warren::NodeId>
    : warren::detail::TextFormatter<fmt::formatter<fmt::string_view>> {};
template <>
struct fmt::formatter<warren::Path>
    : warren::detail::TextFormatter<fmt::formatter<fmt::string_view>> {};
template <>
struct fmt::formatter<warren::Path::Kind>
    : warren::detail::TextFormatter<fmt::formatter<fmt::string_view>> {};
#endif
/// @endcond
