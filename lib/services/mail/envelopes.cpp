#include "lib/services/mail/envelopes.hpp"

namespace warren::detail {
namespace {

Key mail_digest(const Self& self, const NodeId& recipient, std::uint64_t nonce,
                ByteView time_and_text) {
  return derive("warren mail",
                {self.network.key(), recipient.bytes(), encode(nonce), time_and_text});
}

}  // namespace

std::optional<Item> seal_mail(const Self& self, Runtime& runtime, const PublicKey& recipient,
                              std::string_view text) {
  const NodeId to = self.network.id_of(recipient);
  const std::uint64_t nonce = runtime.random().next();
  const std::string content = field_of(encode(runtime.wall_time().count())).append(text);
  const std::string plain =
      field_of(self.keys.sign(mail_digest(self, to, nonce, bytes_of(content)))) + content;
  const std::optional<Bytes> sealed = seal_to(recipient, bytes_of(plain));
  if (!sealed) return std::nullopt;
  return Item::sign(ItemKind::mail, to.bytes(), nonce, text_of(*sealed), self.keys, self.network);
}

std::optional<mail::Message> open_mail(const Self& self, const Item& item) {
  if (item.kind() != ItemKind::mail || item.place() != self.id) return std::nullopt;
  const std::optional<Bytes> plain = self.keys.open_sealed(bytes_of(item.body()));
  if (!plain) return std::nullopt;
  ByteReader reader(*plain);
  const ByteView signature = reader.take(sizeof(Signature));
  if (!verify(item.signer(), mail_digest(self, self.id, item.number(), reader.rest()), signature))
    return std::nullopt;
  const std::chrono::milliseconds sent(reader.integer<std::int64_t>());
  return mail::Message{item.slot(), item.signer_id(), field_of(reader.rest()),
                       decltype(mail::Message::sent)(sent)};
}

}  // namespace warren::detail
