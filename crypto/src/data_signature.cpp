#include "crypto/src/data_signature.hpp"

#include <system_error>

#include <sodium.h>

#include <warren/signature.hpp>

namespace warren {
namespace detail {
namespace {

constexpr char data_signature_version = 1;
constexpr std::size_t max_signature_context = 255;
static_assert(signature_size == 1 + sizeof(PublicKey) + sizeof(Signature));

/// The ID is a hash of the network too, so it ties the signature to that.
Key data_digest(const NodeId& signer, std::string_view context, std::string_view data) {
  if (context.empty() || context.size() > max_signature_context) {
    throw std::system_error(std::make_error_code(std::errc::invalid_argument),
                            "a signature's context is 1 to 255 bytes");
  }
  // `derive` takes parts of up to 64 KiB.
  Key hash{};
  crypto_generichash(hash.data(), hash.size(), bytes_of(data).data(), data.size(), nullptr, 0);
  return derive("warren application data", {signer.bytes(), bytes_of(context), hash});
}

}  // namespace

std::string sign_data(const KeyPair& keys, const NodeId& signer, std::string_view context,
                      std::string_view data) {
  return data_signature_version + field_of(keys.public_key()) +
         field_of(keys.sign(data_digest(signer, context, data)));
}

bool verify_data(const NetworkKey& network, const NodeId& signer, std::string_view context,
                 std::string_view data, std::string_view signature) {
  const Key digest = data_digest(signer, context, data);
  ByteReader reader(bytes_of(signature));
  const auto version = reader.integer<char>();
  const auto key = reader.array<PublicKey>();
  return version == data_signature_version && network.admit(key) == signer &&
         verify(key, digest, reader.rest());
}

}  // namespace detail

std::string sign(const Identity& identity, std::string_view context, std::string_view data) {
  return detail::sign_data(detail::KeyPair(identity.seed()), identity.id(), context, data);
}

bool verify(const Network& network, const NodeId& signer, std::string_view context,
            std::string_view data, std::string_view signature) {
  return detail::verify_data(detail::NetworkKey(network), signer, context, data, signature);
}

}  // namespace warren
