#include "transport/src/rpc/envelope.hpp"

#include <algorithm>

#include "transport/src/rpc/cookies.hpp"

namespace warren::detail {

std::optional<Envelope> Envelope::decode(ByteView plain) {
  ByteReader reader(plain);
  Envelope envelope;
  // A later version may append fields where the padding is now.
  const auto version = reader.integer<std::uint8_t>();
  envelope.type = reader.integer<Type>();
  envelope.method = reader.integer<Method>();
  const auto flags = reader.integer<std::uint8_t>();
  envelope.router = (flags & 1) != 0;
  envelope.detours = {(flags & 0x40) != 0, (flags & 0x80) != 0};
  envelope.call = reader.integer<std::uint64_t>();
  envelope.instance = reader.integer<Instance>();
  envelope.grant = reader.integer<std::uint64_t>();
  if (envelope.type == Type::request) {
    envelope.token = reader.integer<std::uint64_t>();
    envelope.sequence = reader.integer<std::uint64_t>();
  } else {
    envelope.observed = Endpoint::decode(text_of(reader.take(reader.integer<std::uint8_t>())));
  }
  envelope.body = reader.take(reader.integer<std::uint16_t>());
  if (!reader.ok() || version == 0 || envelope.type > Type::refusal) return std::nullopt;
  return envelope;
}

std::size_t Envelope::datagram_size() const {
  const std::size_t unused = type == Type::request ? 3 : observed.address.is_v4() ? 12 : 0;
  return overhead - unused + body.size();
}

void Envelope::seal(ByteSpan datagram, const PublicKey& sender, const Key& pair_key,
                    Random& random) const {
  auto out = datagram.begin();
  const auto put = [&out](ByteView bytes) { out = std::ranges::copy(bytes, out).out; };
  put(encode(Kind::control));
  put(sender);
  const ByteSpan box(out, datagram.end());
  put(random.array<std::array<std::uint8_t, nonce_size>>());
  if (type == Type::request) RequestNonce{cookie, call}.write(box);
  put(encode(protocol_version));
  put(encode(type));
  put(encode(method));
  put(encode(static_cast<std::uint8_t>((router ? 1 : 0) | (detours.v4 ? 0x40 : 0) |
                                       (detours.v6 ? 0x80 : 0))));
  put(encode(call));
  put(encode(instance));
  put(encode(grant));
  if (type == Type::request) {
    put(encode(token));
    put(encode(sequence));
  } else {
    const std::string address = observed.encode();
    put(encode(static_cast<std::uint8_t>(address.size())));
    put(bytes_of(address));
  }
  put(encode(static_cast<std::uint16_t>(body.size())));
  put(body);
  std::fill(out, datagram.end(), 0);
  seal_box(pair_key, sender, box);
}

}  // namespace warren::detail
