#include "lib/services/community/community_keys.hpp"

#include <asio/error.hpp>

#include "crypto/src/text.hpp"

namespace warren::detail {
namespace {

Key ticket_digest(const Ticket& ticket) {
  return derive("warren ticket", {ticket.key, encode(ticket.instance)});
}

}  // namespace

Task<Key> CommunityKeys::harden(Runtime& runtime, NetworkKey network, std::string name,
                                std::string secret) {
  if (name.empty() || name.size() > 255 || secret.empty() || secret.size() > 4096) {
    throw std::system_error(make_error_code(asio::error::invalid_argument),
                            "a community's name has 1 to 255 bytes, and its secret 1 to 4,096");
  }
  const Key salt = derive("warren community salt", {network.key(), bytes_of(name)});
  const auto key = std::make_shared<Key>();
  if (secret.size() != 2 * key->size() || !from_hex(secret, *key)) {
    std::function<void()> work = [key, salt, secret] { *key = stretch(bytes_of(secret), salt); };
    co_await runtime.offload(std::move(work));
  }
  co_return derive("warren community", {salt, *key});
}

CommunityKeys::CommunityKeys(const NetworkKey& network, const Key& hardened)
    : secret(hardened),
      signer(derive("warren community signer", {secret})),
      place(network.place(derive("warren community place", {signer.public_key()}))),
      service("warren/community/" +
              to_hex(ByteView(derive("warren community service", {secret})).first(16))) {}

Key CommunityKeys::proof(const NodeId& from, const NodeId& to) const {
  return derive("warren community proof", {secret, from.bytes(), to.bytes()});
}

Ticket Ticket::issue(const KeyPair& community, const Self& member) {
  Ticket ticket{member.keys.public_key(), member.instance};
  ticket.signature = community.sign(ticket_digest(ticket));
  return ticket;
}

std::optional<Ticket> Ticket::decode(std::string_view bytes) {
  ByteReader reader(bytes_of(bytes));
  const Ticket ticket{reader.array<PublicKey>(), reader.integer<Instance>(),
                      reader.array<Signature>()};
  return reader.ok() ? std::optional(ticket) : std::nullopt;
}

std::string Ticket::encode() const {
  return field_of(key) + field_of(detail::encode(instance)) + field_of(signature);
}

bool Ticket::valid(const PublicKey& community) const {
  return verify(community, ticket_digest(*this), signature);
}

}  // namespace warren::detail
