// The values that friends store for each other.
#pragma once

#include "dht/src/storage/item.hpp"
#include "transport/src/rpc/rpc.hpp"

namespace warren::detail {

/// "This running node is at this address", signed by it.
struct Location {
  static NodeId place_of(const NodeId& id, const NetworkKey& network);

  PublicKey key{};
  Instance instance = 0;
  std::string address;
};

/// What friends keep for each other: content, a record or a location. It is valid by construction.
struct StoredValue {
  static constexpr std::size_t max_address_size = 128;

  static std::optional<StoredValue> check(std::string_view encoded, const NetworkKey& network);
  static StoredValue of(const Item& item);
  static StoredValue locate(const Self& self, std::string_view address, std::uint64_t rank);

  /// One of these is set.
  std::optional<Location> location() const;
  std::optional<Item> item(const NetworkKey& network) const;
  bool is_location() const { return encoded[0] != 0; }

  std::string encoded;
  NodeId place;
  /// Of two at one place and in one slot, only that with the higher rank is kept.
  std::uint64_t slot = 0;
  std::uint64_t rank = 0;
  /// No later one can take its slot.
  bool final = false;
};

}  // namespace warren::detail
