#include "crypto/src/cpace.hpp"

#include <stdexcept>

#include <sodium.h>

namespace warren::detail {
namespace {

constexpr std::string_view cpace_domain = "CPaceRistretto255";
constexpr std::size_t sha512_block_size = 128;

/// The draft's `lv_cat`: each part after its length in LEB128.
std::string with_lengths(std::initializer_list<std::string_view> parts) {
  std::string joined;
  for (const std::string_view part : parts) {
    std::size_t size = part.size();
    for (; size >= 128; size >>= 7) joined += static_cast<char>(size | 128);
    joined.append(1, static_cast<char>(size)).append(part);
  }
  return joined;
}

Cpace::Digest sha512(std::string_view bytes) {
  Cpace::Digest digest{};
  crypto_hash_sha512(digest.data(), bytes_of(bytes).data(), bytes.size());
  return digest;
}

Cpace::Share generator_of(const Cpace::Inputs& inputs) {
  // The padding gives the password a block of the hash to itself.
  const std::size_t used = with_lengths({cpace_domain, inputs.password}).size() + 1;
  const std::string padding(sha512_block_size - std::min(used, sha512_block_size), '\0');
  const Cpace::Digest hash = sha512(
      with_lengths({cpace_domain, inputs.password, padding, inputs.channel, inputs.session}));
  Cpace::Share generator{};
  crypto_core_ristretto255_from_hash(generator.data(), hash.data());
  return generator;
}

}  // namespace

Cpace::Cpace(Inputs inputs, bool initiator, const Key& random)
    : inputs_(std::move(inputs)), initiator_(initiator), scalar_(random) {
  init_crypto();
  // The group has about 2^252 elements.
  scalar_.back() &= 0x0f;
  if (crypto_scalarmult_ristretto255(share_.data(), scalar_.data(), generator_of(inputs_).data()) !=
      0)
    throw std::invalid_argument("CPace needs a random scalar");
}

Cpace::~Cpace() {
  wipe(scalar_);
  wipe(session_key_);
}

bool Cpace::take_share(const Share& theirs) {
  Share point{};
  if (crypto_scalarmult_ristretto255(point.data(), scalar_.data(), theirs.data()) != 0)
    return false;
  their_share_ = theirs;
  session_key_ =
      sha512(with_lengths({std::string(cpace_domain) + "_ISK", inputs_.session, text_of(point)}) +
             message(initiator_) + message(!initiator_));
  wipe(point);
  return true;
}

Cpace::Digest Cpace::confirmation() const { return tag(true); }

bool Cpace::confirms(const Digest& theirs) const {
  return crypto_verify_64(tag(false).data(), theirs.data()) == 0;
}

std::string Cpace::message(bool own) const {
  return with_lengths({text_of(own ? share_ : their_share_),
                       own == initiator_ ? inputs_.initiator_data : inputs_.responder_data});
}

Cpace::Digest Cpace::tag(bool own) const {
  const Digest key = sha512("CPaceMac" + inputs_.session + field_of(session_key_));
  const std::string sent = message(own);
  crypto_auth_hmacsha512_state state;
  crypto_auth_hmacsha512_init(&state, key.data(), key.size());
  crypto_auth_hmacsha512_update(&state, bytes_of(sent).data(), sent.size());
  Digest mac{};
  crypto_auth_hmacsha512_final(&state, mac.data());
  return mac;
}

}  // namespace warren::detail
