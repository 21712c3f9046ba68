#include "lib/friends/stored_value.hpp"

namespace warren::detail {
namespace {

// The first byte. A location goes on with a signature over the rest: key, instance, rank, address.
constexpr char item_mark = 0;
constexpr char location_mark = 1;
constexpr std::size_t signed_start = 1 + sizeof(Signature);

Key location_digest(std::string_view fields, const NetworkKey& network) {
  return derive("warren location", {network.key(), bytes_of(fields)});
}

}  // namespace

NodeId Location::place_of(const NodeId& id, const NetworkKey& network) {
  return network.place(derive("warren location place", {id.bytes()}));
}

std::optional<StoredValue> StoredValue::check(std::string_view encoded, const NetworkKey& network) {
  if (encoded.starts_with(item_mark)) {
    const std::optional<Item> item = Item::check(encoded.substr(1), network);
    const bool suits =
        item && (item->kind() == ItemKind::content || item->kind() == ItemKind::record);
    return suits ? std::optional(of(*item)) : std::nullopt;
  }
  ByteReader reader(bytes_of(encoded));
  const bool marked = reader.integer<char>() == location_mark;
  const ByteView signature = reader.take(sizeof(Signature));
  const auto key = reader.array<PublicKey>();
  const auto instance = reader.integer<Instance>();
  const auto rank = reader.integer<std::uint64_t>();
  const std::optional<NodeId> id = network.admit(key);
  if (!marked || !reader.ok() || !id || reader.rest().size() > max_address_size ||
      !verify(key, location_digest(encoded.substr(signed_start), network), signature)) {
    return std::nullopt;
  }
  return StoredValue{std::string(encoded), Location::place_of(*id, network), instance, rank};
}

StoredValue StoredValue::of(const Item& item) {
  return {item_mark + item.encoded(), item.place(), 0, item.rank(),
          item.kind() == ItemKind::content};
}

StoredValue StoredValue::locate(const Self& self, std::string_view address, std::uint64_t rank) {
  const std::string fields = field_of(self.keys.public_key()) + field_of(encode(self.instance)) +
                             field_of(encode(rank)).append(address);
  return {location_mark + field_of(self.keys.sign(location_digest(fields, self.network))) + fields,
          Location::place_of(self.id, self.network), self.instance, rank};
}

std::optional<Location> StoredValue::location() const {
  if (!is_location()) return std::nullopt;
  ByteReader reader(bytes_of(encoded).subspan(signed_start));
  Location location{reader.array<PublicKey>(), reader.integer<Instance>()};
  location.address = text_of(reader.rest().subspan(sizeof rank));
  return location;
}

std::optional<Item> StoredValue::item(const NetworkKey& network) const {
  return is_location() ? std::nullopt : Item::restore(std::string_view(encoded).substr(1), network);
}

}  // namespace warren::detail
