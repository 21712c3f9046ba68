#include <algorithm>
#include <cctype>
#include <ostream>

#include <warren/crypto/primitives.hpp>
#include <warren/crypto/text.hpp>
#include <warren/error.hpp>
#include <warren/node_id.hpp>

namespace warren {
namespace {

constexpr std::string_view base32 = "abcdefghijklmnopqrstuvwxyz234567";
constexpr std::size_t id_text_length = 40;
using CheckedId = std::array<std::uint8_t, 25>;

CheckedId with_checksum(const NodeId::Bytes& id) {
  CheckedId checked{};
  std::ranges::copy(id, checked.begin());
  const detail::Key sum = detail::derive("warren id checksum", {id});
  std::copy_n(sum.begin(), checked.size() - id.size(), checked.begin() + id.size());
  return checked;
}

[[noreturn]] void reject_id(std::string_view text, const std::string& reason) {
  throw std::system_error(Error::invalid_id,
                          "\"" + detail::printable(text.substr(0, 80)) + "\" " + reason);
}

}  // namespace

NodeId NodeId::parse(std::string_view text) {
  text = detail::trim(text);
  if (text.size() != id_text_length) {
    reject_id(text, "has " + std::to_string(text.size()) + " characters, and an ID has 40");
  }
  CheckedId checked{};
  for (std::size_t i = 0; i < text.size(); ++i) {
    const auto lower = static_cast<char>(std::tolower(static_cast<unsigned char>(text[i])));
    const std::size_t value = base32.find(lower);
    if (value == std::string_view::npos) {
      reject_id(text, "is mistyped at character " + std::to_string(i + 1) +
                          " (an ID has only a-z and 2-7)");
    }
    for (std::size_t bit = i * 5; bit < i * 5 + 5; ++bit) {
      const std::size_t set = (value >> (4 - bit % 5)) & 1;
      checked[bit / 8] |= static_cast<std::uint8_t>(set << (7 - bit % 8));
    }
  }
  Bytes bytes{};
  std::copy_n(checked.begin(), bytes.size(), bytes.begin());
  if (with_checksum(bytes) != checked) reject_id(text, "is mistyped (its checksum is wrong)");
  return NodeId(bytes);
}

std::string NodeId::to_string() const {
  const CheckedId checked = with_checksum(bytes_);
  std::string text;
  for (std::size_t i = 0; i < id_text_length; ++i) {
    std::size_t value = 0;
    for (std::size_t bit = i * 5; bit < i * 5 + 5; ++bit) {
      value = value << 1 | ((checked[bit / 8] >> (7 - bit % 8)) & 1);
    }
    text += base32[value];
  }
  return text;
}

std::ostream& operator<<(std::ostream& out, const NodeId& id) { return out << id.to_string(); }

}  // namespace warren

std::size_t std::hash<warren::NodeId>::operator()(const warren::NodeId& id) const noexcept {
  // Peers choose their IDs, so the hash is keyed with a secret of this process.
  static const warren::detail::Key secret = [] {
    warren::detail::Key key{};
    warren::detail::system_random(key);
    return key;
  }();
  return warren::detail::short_mac(secret, id.bytes());
}
