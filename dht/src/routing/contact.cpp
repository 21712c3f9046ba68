#include "dht/src/routing/contact.hpp"

namespace warren::detail {

std::optional<Contact> Contact::read(ByteReader& reader, const NetworkKey& network) {
  Contact contact{reader.array<PublicKey>()};
  const auto families = reader.integer<std::uint8_t>();
  for (const auto& [bit, size] : {std::pair(1, 6), std::pair(2, 18)}) {
    if ((families & bit) == 0) continue;
    const Endpoint endpoint = Endpoint::decode(text_of(reader.take(size)));
    contact.slot_for(endpoint) = endpoint;
  }
  const auto id = reader.ok() ? network.admit(contact.key) : std::nullopt;
  if (!id) return std::nullopt;
  contact.id = *id;
  return contact;
}

void Contact::append_to(std::string& out) const {
  out += text_of(key);
  out += static_cast<char>((v4 ? 1 : 0) | (v6 ? 2 : 0));
  if (v4) out += v4.encode();
  if (v6) out += v6.encode();
}

std::string Contact::encode() const {
  std::string bytes;
  append_to(bytes);
  return bytes;
}

Contact Contact::shared_with(const Address& party) const {
  return {key, id, shareable(v4, party) ? v4 : Endpoint{}, shareable(v6, party) ? v6 : Endpoint{}};
}

}  // namespace warren::detail
