#include "lib/friends/card.hpp"

#include <algorithm>

#include <warren/error.hpp>
#include <warren/friends.hpp>

#include "crypto/src/text.hpp"

namespace warren {
namespace detail {
namespace {

constexpr std::string_view card_prefix = "friend1-";
using CheckedKey = std::array<std::uint8_t, 35>;

CheckedKey checked_key(const PublicKey& key, const NetworkKey& network) {
  CheckedKey checked{};
  std::ranges::copy(key, checked.begin());
  std::copy_n(derive("warren card checksum", {network.key(), key}).begin(),
              checked.size() - key.size(), checked.begin() + key.size());
  return checked;
}

Endpoint card_address(std::string_view text) {
  const Endpoint address = parse_endpoint(text);
  if (!address || address.address.scope() == Scope::invalid) {
    throw std::system_error(Error::invalid_address,
                            "no node can be reached at \"" + printable(text) + "\"");
  }
  return address;
}

}  // namespace

Card Card::parse(std::string_view text, const NetworkKey& network) {
  const std::string bare = without_space(text);
  text = bare;
  const auto reject = [text](const char* reason) {
    throw std::system_error(Error::invalid_id,
                            "\"" + printable(text.substr(0, 130)) + "\" " + reason);
  };
  const std::string_view head = text.substr(0, text.find('@'));
  const auto same_signal = [](unsigned char a, unsigned char b) { return std::tolower(a) == b; };
  if (!std::ranges::equal(head.substr(0, card_prefix.size()), card_prefix, same_signal))
    reject("is no card: one begins with friend1-");
  CheckedKey checked{};
  if (from_base32(head.substr(card_prefix.size()), checked) != std::string_view::npos)
    reject("is a card that is cut short or mistyped");
  Card card{ByteReader(checked).array<PublicKey>()};
  if (checked_key(card.key, network) != checked || !network.admit(card.key))
    reject("is a card that is mistyped, or of another network");
  if (head.size() < text.size()) card.addresses = {card_address(text.substr(head.size() + 1))};
  return card;
}

std::string Card::to_string(const NetworkKey& network) const {
  return std::string(card_prefix) + to_base32(checked_key(key, network)) +
         (addresses.empty() ? "" : "@" + addresses.front().to_string());
}

}  // namespace detail

std::string friends::card(const Identity& identity, const Network& network,
                          std::string_view address) {
  detail::Card card{detail::KeyPair(identity.seed()).public_key()};
  if (!address.empty()) card.addresses = {detail::card_address(address)};
  return card.to_string(detail::NetworkKey(network));
}

}  // namespace warren
