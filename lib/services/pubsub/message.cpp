#include "lib/services/pubsub/message.hpp"

#include <warren/pubsub.hpp>
#include <warren/pubsub.pb.h>

#include "crypto/src/text.hpp"
#include "lib/services/records/topics.hpp"

namespace warren::detail::gossip {
namespace {

Key topic_key(const NetworkKey& network, std::string_view name) {
  check_topic(name);
  return derive("warren pubsub topic", {network.key(), bytes_of(name)});
}

Key digest_of(const SignedMessage& message, const Topic& topic) {
  // One part of a hash holds less than the largest message.
  const ByteView data = bytes_of(message.data);
  const std::size_t half = data.size() / 2;
  return derive("warren pubsub message",
                {topic.key, encode(message.id.origin.epoch), encode(message.id.sequence),
                 encode(message.time.count()), data.first(half), data.subspan(half)});
}

}  // namespace

Topic::Topic(const NetworkKey& its_network, std::string_view name)
    : network(its_network),
      key(topic_key(network, name)),
      service("warren/pubsub/1/" + to_hex(ByteView(key).first(16))) {}

std::optional<Origin> Origin::parse(std::string_view field) {
  ByteReader reader(bytes_of(field));
  const Origin origin{NodeId(reader.array<NodeId::Bytes>()), reader.integer<std::uint64_t>()};
  if (!reader.ok() || !reader.rest().empty()) return std::nullopt;
  return origin;
}

std::string Origin::field() const { return field_of(publisher.bytes()) + field_of(encode(epoch)); }

std::optional<MessageId> MessageId::parse(const wire::GossipId& encoded) {
  const std::optional<Origin> origin = Origin::parse(encoded.origin());
  if (!origin || encoded.size() > pubsub::max_size) return std::nullopt;
  return MessageId{*origin, encoded.sequence()};
}

void MessageId::write(wire::GossipId& out) const {
  out.set_origin(origin.field());
  out.set_sequence(sequence);
}

std::optional<SignedMessage> SignedMessage::parse(const wire::GossipMessage& encoded,
                                                  const Topic& topic) {
  const auto key = array_of<PublicKey>(encoded.key());
  const auto signature = array_of<Signature>(encoded.signature());
  if (!key || !signature || encoded.data().size() > pubsub::max_size) return std::nullopt;
  const std::optional<NodeId> publisher = topic.network.admit(*key);
  if (!publisher) return std::nullopt;
  return SignedMessage{{{*publisher, encoded.epoch()}, encoded.sequence()},
                       std::chrono::seconds(encoded.time()),
                       encoded.data(),
                       *key,
                       *signature};
}

void SignedMessage::write(wire::GossipMessage& out) const {
  out.set_key(field_of(key));
  out.set_epoch(id.origin.epoch);
  out.set_sequence(id.sequence);
  out.set_time(time.count());
  out.set_data(data);
  out.set_signature(field_of(signature));
}

void SignedMessage::sign(const KeyPair& keys, const Topic& topic) {
  key = keys.public_key();
  signature = keys.sign(digest_of(*this, topic));
}

bool SignedMessage::authentic(const Topic& topic) const {
  return verify(key, digest_of(*this, topic), signature);
}

}  // namespace warren::detail::gossip
