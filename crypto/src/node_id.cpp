#include <algorithm>
#include <ostream>

#include <warren/error.hpp>
#include <warren/node_id.hpp>

#include "crypto/src/primitives.hpp"
#include "crypto/src/text.hpp"

namespace warren {
namespace {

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
  const std::string bare = detail::without_space(text);
  text = bare;
  if (text.size() != id_text_length) {
    reject_id(text, "has " + std::to_string(text.size()) + " characters, and an ID has 40");
  }
  CheckedId checked{};
  if (const std::size_t at = detail::from_base32(text, checked); at != std::string_view::npos) {
    reject_id(text, "is mistyped at character " + std::to_string(at + 1) +
                        " (an ID has only a-z and 2-7)");
  }
  Bytes bytes{};
  std::copy_n(checked.begin(), bytes.size(), bytes.begin());
  if (with_checksum(bytes) != checked) reject_id(text, "is mistyped (its checksum is wrong)");
  return NodeId(bytes);
}

std::string NodeId::to_string() const { return detail::to_base32(with_checksum(bytes_)); }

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
