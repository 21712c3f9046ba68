// BitTorrent's encoding of strings, integers, lists and dictionaries (BEP 3).
#pragma once

#include <cstdint>
#include <map>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

namespace warren::detail {

/// A parsed value. Its strings point into the input.
struct Bencoded {
  enum class Type : std::uint8_t { absent, integer, string, list, dictionary };

  static constexpr std::size_t max_size = 2048;
  static constexpr int max_depth = 8;

  /// None unless all of `input` is one value within those limits.
  static std::optional<Bencoded> parse(std::string_view input);

  /// An absent value, unless this is a dictionary with that key.
  const Bencoded& operator[](std::string_view key) const;

  Type type = Type::absent;
  std::int64_t integer = 0;
  std::string_view string;
  /// A list's elements, or a dictionary's keys and values in turn.
  std::vector<Bencoded> items;
};

/// The values are encoded already.
using BencodeDictionary = std::map<std::string, std::string>;

std::string bencode(std::string_view string);
std::string bencode(std::int64_t integer);
std::string bencode(const BencodeDictionary& dictionary);

}  // namespace warren::detail
