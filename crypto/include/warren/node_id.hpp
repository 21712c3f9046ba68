#pragma once

#include <array>
#include <compare>
#include <cstdint>
#include <functional>
#include <iosfwd>
#include <string>
#include <string_view>

namespace warren {

/// The name of a node: a 160-bit hash of its public key and its network.
class NodeId {
 public:
  using Bytes = std::array<std::uint8_t, 20>;

  constexpr NodeId() = default;
  constexpr explicit NodeId(const Bytes& bytes) : bytes_(bytes) {}

  /// Reads the text form, in either case and with any white space.
  /// Throws `Error::invalid_id`, saying what is wrong.
  static NodeId parse(std::string_view text);

  /// 40 lower-case letters and digits, of which the last 8 are a checksum.
  std::string to_string() const;
  constexpr const Bytes& bytes() const { return bytes_; }

  friend bool operator==(const NodeId&, const NodeId&) = default;
  friend auto operator<=>(const NodeId&, const NodeId&) = default;

 private:
  Bytes bytes_{};
};

std::ostream& operator<<(std::ostream& out, const NodeId& id);

}  // namespace warren

template <>
struct std::hash<warren::NodeId> {
  std::size_t operator()(const warren::NodeId& id) const noexcept;
};
