#include "dht/src/mainline/bencode.hpp"

#include <charconv>
#include <memory>

namespace warren::detail {
namespace {

template <class Integer>
bool take_number(std::string_view& rest, char terminator, Integer& number) {
  const char* end = std::to_address(rest.end());
  const auto [stop, error] = std::from_chars(std::to_address(rest.begin()), end, number);
  if (error != std::errc{} || stop == end || *stop != terminator) return false;
  rest = {stop + 1, end};
  return true;
}

bool take_string(std::string_view& rest, Bencoded& value) {
  std::size_t size = 0;
  if (!take_number(rest, ':', size) || size > rest.size()) return false;
  value.type = Bencoded::Type::string;
  value.string = rest.substr(0, size);
  rest.remove_prefix(size);
  return true;
}

bool take_value(std::string_view& rest, Bencoded& value, int depth) {
  if (rest.empty() || depth > Bencoded::max_depth) return false;
  const char first = rest.front();
  if (first != 'i' && first != 'l' && first != 'd') return take_string(rest, value);
  rest.remove_prefix(1);
  if (first == 'i') {
    value.type = Bencoded::Type::integer;
    return take_number(rest, 'e', value.integer);
  }
  value.type = first == 'l' ? Bencoded::Type::list : Bencoded::Type::dictionary;
  while (!rest.starts_with('e')) {
    if (first == 'd' && !take_string(rest, value.items.emplace_back())) return false;
    if (!take_value(rest, value.items.emplace_back(), depth + 1)) return false;
  }
  rest.remove_prefix(1);
  return true;
}

}  // namespace

std::optional<Bencoded> Bencoded::parse(std::string_view input) {
  Bencoded value;
  if (input.size() > max_size || !take_value(input, value, 1) || !input.empty())
    return std::nullopt;
  return value;
}

const Bencoded& Bencoded::operator[](std::string_view key) const {
  static const Bencoded absent;
  for (std::size_t i = 0; type == Type::dictionary && i < items.size(); i += 2) {
    if (items[i].string == key) return items[i + 1];
  }
  return absent;
}

std::string bencode(std::string_view string) {
  return std::to_string(string.size()).append(":").append(string);
}

std::string bencode(std::int64_t integer) {
  return std::string("i").append(std::to_string(integer)).append("e");
}

std::string bencode(const BencodeDictionary& dictionary) {
  std::string encoded = "d";
  for (const auto& [key, value] : dictionary) encoded.append(bencode(key)).append(value);
  return encoded + "e";
}

}  // namespace warren::detail
