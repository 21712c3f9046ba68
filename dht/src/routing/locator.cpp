#include "dht/src/routing/locator.hpp"

#include <warren/dht.pb.h>

namespace warren::detail {
namespace {

Key locator_digest(const NetworkKey& network, std::string_view home) {
  return derive("warren locator", {network.key(), bytes_of(home)});
}

}  // namespace

wire::Locator Locator::sign(const KeyPair& keys, const NetworkKey& network, const Contact& home) {
  wire::Locator message;
  message.set_key(field_of(keys.public_key()));
  message.set_home(home.encode());
  message.set_signature(field_of(keys.sign(locator_digest(network, message.home()))));
  return message;
}

std::optional<Locator> Locator::check(const wire::Locator& message, const NetworkKey& network) {
  const auto key = array_of<PublicKey>(message.key());
  const auto id = key ? network.admit(*key) : std::nullopt;
  ByteReader reader(bytes_of(message.home()));
  const auto home = Contact::read(reader, network);
  if (!key || !id || !home || !reader.rest().empty() ||
      !verify(*key, locator_digest(network, message.home()), bytes_of(message.signature()))) {
    return std::nullopt;
  }
  return Locator{*id, *home};
}

}  // namespace warren::detail
