// Byte views, and reading and writing integers.
#pragma once

#include <array>
#include <cstdint>
#include <cstring>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <vector>

namespace warren::detail {

using Bytes = std::vector<std::uint8_t>;
using ByteView = std::span<const std::uint8_t>;
using ByteSpan = std::span<std::uint8_t>;

inline ByteView bytes_of(std::string_view text) {
  return {reinterpret_cast<const std::uint8_t*>(text.data()), text.size()};
}

inline std::string_view text_of(ByteView bytes) {
  return {reinterpret_cast<const char*>(bytes.data()), bytes.size()};
}

/// A copy for a protobuf `bytes` field.
inline std::string field_of(ByteView bytes) { return std::string(text_of(bytes)); }

/// The field as an array, if it has exactly the array's size.
template <class Array>
std::optional<Array> array_of(std::string_view field) {
  Array array{};
  if (field.size() != array.size()) return std::nullopt;
  std::memcpy(array.data(), field.data(), field.size());
  return array;
}

/// Integers travel least significant byte first.
template <class Integer>
Integer load(const std::uint8_t* from) {
  std::uint64_t value = 0;
#pragma GCC unroll 8
  for (std::size_t i = 0; i < sizeof(Integer); ++i) value |= std::uint64_t{from[i]} << (8 * i);
  return static_cast<Integer>(value);
}

template <class Integer>
void store(std::uint8_t* to, Integer value) {
#pragma GCC unroll 8
  for (std::size_t i = 0; i < sizeof(Integer); ++i) {
    to[i] = static_cast<std::uint8_t>(static_cast<std::uint64_t>(value) >> (8 * i));
  }
}

template <class Integer>
std::array<std::uint8_t, sizeof(Integer)> encode(Integer value) {
  std::array<std::uint8_t, sizeof(Integer)> bytes{};
  store(bytes.data(), value);
  return bytes;
}

/// Takes fields from the front of untrusted bytes. Past the end it yields zeros and `ok()` is
/// false.
class ByteReader {
 public:
  explicit ByteReader(ByteView bytes) : rest_(bytes) {}

  ByteView take(std::size_t size) {
    if (size > rest_.size()) {
      ok_ = false;
      rest_ = {};
      return {};
    }
    const ByteView taken = rest_.first(size);
    rest_ = rest_.subspan(size);
    return taken;
  }

  template <class Integer>
  Integer integer() {
    const ByteView bytes = take(sizeof(Integer));
    return bytes.empty() ? Integer{} : load<Integer>(bytes.data());
  }

  template <class Array>
  Array array() {
    return array_of<Array>(text_of(take(sizeof(Array)))).value_or(Array{});
  }

  ByteView rest() const { return rest_; }
  bool ok() const { return ok_; }

 private:
  ByteView rest_;
  bool ok_ = true;
};

}  // namespace warren::detail
