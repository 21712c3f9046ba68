#include "dht/src/mainline/mainline_item.hpp"

namespace warren::detail {

MainlineItem::MainlineItem(MainlineClient& client, const Key& secret)
    : runtime_(client.runtime()),
      keys_(derive("warren mainline signer", {secret})),
      box_key_(derive("warren mainline box", {secret})),
      replicas_(client, MainlineReplicas::Kind::item, SignedItem::target_of(keys_.public_key()),
                std::bind_front(&MainlineItem::take, this)) {}

Task<> MainlineItem::read() {
  poll(MainlineReplicas::all);
  return settle();
}

Task<bool> MainlineItem::write(std::string value) {
  return replicas_.write([this, value = std::move(value)] { return seal(value); });
}

void MainlineItem::take(const KrpcReply& reply) {
  const std::optional<SignedItem>& item = reply.item;
  if (!item || item->sequence <= sequence_ || !item->signed_by(keys_.public_key())) return;
  Bytes box(item->value.begin(), item->value.end());
  adopt(item->sequence, field_of(open_box(box_key_, {}, box).value_or(ByteView())));
}

void MainlineItem::adopt(std::int64_t sequence, std::string value) {
  sequence_ = sequence;
  value_ = std::move(value);
  // Nodes then leave the item out of their replies until they have a newer one.
  replicas_.read_arguments["seq"] = bencode(sequence);
}

BencodeDictionary MainlineItem::seal(const std::string& value) {
  // The clock orders writers that have not seen each other. A wrong one costs a second try.
  adopt(std::max<std::int64_t>(sequence_ + (sequence_ < INT64_MAX ? 1 : 0),
                               runtime_.wall_time().count()),
        value);
  const SignedItem item =
      SignedItem::sign(keys_, sequence_, make_box(box_key_, {}, value, runtime_.random()));
  return {{"k", bencode(text_of(keys_.public_key()))},
          {"seq", bencode(item.sequence)},
          {"sig", bencode(text_of(item.signature))},
          {"v", bencode(item.value)}};
}

}  // namespace warren::detail
