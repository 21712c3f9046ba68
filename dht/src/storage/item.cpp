#include "dht/src/storage/item.hpp"

#include <warren/storage.pb.h>

namespace warren::detail {
namespace {

Key item_digest(const wire::Item& item, const NetworkKey& network) {
  return derive("warren item",
                {network.key(), encode(static_cast<std::uint8_t>(item.kind())),
                 bytes_of(item.subject()), encode(item.number()), bytes_of(item.body())});
}

/// The sizes that each kind's fields must have, and the most for its body.
bool well_formed(const wire::Item& item) {
  struct Form {
    std::size_t signer, subject, signature, body;
    bool numbered;
  };
  constexpr std::array<Form, item_kinds> forms = {
      {{32, 0, 0, 0, false},
       {0, 0, 0, max_value_size, false},
       {32, 32, 64, max_value_size, true},
       {32, 32, 64, 0, true},
       {32, 20, 64, max_value_size + mail_overhead, true},
       {32, 32, 64, 0, false}}};
  if (static_cast<std::size_t>(item.kind()) >= forms.size()) return false;
  const Form& form = forms[item.kind()];
  return item.signer().size() == form.signer && item.subject().size() == form.subject &&
         item.signature().size() == form.signature && item.body().size() <= form.body &&
         (form.numbered || item.number() == 0);
}

wire::Item parsed_item(const std::string& encoded) {
  wire::Item item;
  item.ParseFromString(encoded);
  return item;
}

}  // namespace

std::optional<Item> Item::check(std::string_view encoded, const NetworkKey& network) {
  std::optional<Item> item = restore(encoded, network);
  if (!item || item->kind_ <= ItemKind::content) return item;
  const wire::Item fields = parsed_item(item->encoded_);
  return verify(item->signer(), item_digest(fields, network), bytes_of(fields.signature()))
             ? item
             : std::nullopt;
}

std::optional<Item> Item::restore(std::string_view encoded, const NetworkKey& network) {
  wire::Item fields;
  if (!fields.ParseFromArray(encoded.data(), static_cast<int>(encoded.size())) ||
      !well_formed(fields))
    return std::nullopt;
  // What is not signed must not be kept or passed on.
  wire::Item bare;
  bare.set_kind(fields.kind());
  bare.set_signer(fields.signer());
  bare.set_subject(fields.subject());
  bare.set_number(fields.number());
  bare.set_body(fields.body());
  bare.set_signature(fields.signature());
  Item item;
  item.encoded_ = bare.SerializeAsString();
  item.kind_ = static_cast<ItemKind>(fields.kind());
  if (const auto signer = array_of<PublicKey>(fields.signer())) {
    const auto id = network.admit(*signer);
    if (!id) return std::nullopt;
    item.signer_id_ = *id;
  }
  const Key subject = array_of<Key>(fields.subject()).value_or(Key{});
  item.place_ = item.signer_id_;
  item.slot_ = derive("warren slot",
                      {encode(item.kind_), bytes_of(fields.signer()), bytes_of(fields.subject())});
  switch (item.kind_) {
    case ItemKind::key:
      break;
    case ItemKind::content:
      item.slot_ = content_hash(fields.body());
      item.place_ = network.place(item.slot_);
      break;
    case ItemKind::record:
      item.place_ = record_place(item.signer_id_, subject, network);
      item.rank_ = fields.number();
      break;
    case ItemKind::announcement:
      item.place_ = network.place(subject);
      break;
    case ItemKind::mail:
      item.place_ = NodeId(array_of<NodeId::Bytes>(fields.subject()).value());
      if (leading_zero_bits(item.place_) < network.difficulty()) return std::nullopt;
      item.slot_ = derive("warren mail slot", {item.slot_, encode(fields.number())});
      break;
    case ItemKind::receipt:
      // It takes the mail's own slot, and so removes it. Only the recipient can sign at that place.
      item.slot_ = subject;
      item.rank_ = 1;
      break;
  }
  return item;
}

Item Item::of_key(const PublicKey& key, const NetworkKey& network) {
  wire::Item fields;
  fields.set_signer(field_of(key));
  return restore(fields.SerializeAsString(), network).value();
}

Item Item::of_content(std::string_view value, const NetworkKey& network) {
  wire::Item fields;
  fields.set_kind(wire::Item::CONTENT);
  fields.set_body(std::string(value));
  return restore(fields.SerializeAsString(), network).value();
}

Item Item::sign(ItemKind kind, ByteView subject, std::uint64_t number, std::string_view body,
                const KeyPair& keys, const NetworkKey& network) {
  wire::Item fields;
  fields.set_kind(static_cast<wire::Item::Kind>(kind));
  fields.set_signer(field_of(keys.public_key()));
  fields.set_subject(field_of(subject));
  fields.set_number(number);
  fields.set_body(std::string(body));
  fields.set_signature(field_of(keys.sign(item_digest(fields, network))));
  return restore(fields.SerializeAsString(), network).value();
}

Key Item::content_hash(std::string_view value) {
  return derive("warren content", {bytes_of(value)});
}

NodeId Item::record_place(const NodeId& owner, const Key& name, const NetworkKey& network) {
  return network.place(derive("warren record", {owner.bytes(), name}));
}

PublicKey Item::signer() const {
  return array_of<PublicKey>(parsed_item(encoded_).signer()).value_or(PublicKey{});
}

std::uint64_t Item::number() const { return parsed_item(encoded_).number(); }

std::string Item::body() const { return parsed_item(encoded_).body(); }

}  // namespace warren::detail
