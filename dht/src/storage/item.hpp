// The signed items that routers store: records, mail and announcements.
#pragma once

#include "crypto/src/keys.hpp"
#include "transport/src/runtime/timer.hpp"

namespace warren::detail {

/// The values are those on the wire.
enum class ItemKind : std::uint8_t { key, content, record, announcement, mail, receipt };
inline constexpr std::size_t item_kinds = 6;

/// Of a record's value and of a mail's text.
inline constexpr std::size_t max_value_size = 1000;
/// The sealed box, and in it a signature and a time.
inline constexpr std::size_t mail_overhead = sealed_overhead + sizeof(Signature) + 8;
inline constexpr std::chrono::seconds max_item_life = 7 * 24h;

/// Something that routers keep for others. It is valid by construction.
class Item {
 public:
  /// None unless it is well formed, and signed by a key with enough work where it must be.
  static std::optional<Item> check(std::string_view encoded, const NetworkKey& network);
  /// The same without the signature, for what this node has checked before.
  static std::optional<Item> restore(std::string_view encoded, const NetworkKey& network);

  static Item of_key(const PublicKey& key, const NetworkKey& network);
  static Item of_content(std::string_view value, const NetworkKey& network);
  static Item sign(ItemKind kind, ByteView subject, std::uint64_t number, std::string_view body,
                   const KeyPair& keys, const NetworkKey& network);

  static Key content_hash(std::string_view value);
  static NodeId record_place(const NodeId& owner, const Key& name, const NetworkKey& network);

  const std::string& encoded() const { return encoded_; }
  ItemKind kind() const { return kind_; }
  /// The routers closest to this keep it.
  const NodeId& place() const { return place_; }
  /// Of two items at one place and in one slot, only that with the higher rank is kept.
  const Key& slot() const { return slot_; }
  std::uint64_t rank() const { return rank_; }
  /// Of two with one rank, all holders and readers must prefer the same.
  bool outranks(const Item& other) const {
    return std::tie(rank_, encoded_) > std::tie(other.rank_, other.encoded_);
  }
  std::uint64_t fingerprint() const { return load<std::uint64_t>(slot_.data()) + rank_; }
  /// Zero for content.
  const NodeId& signer_id() const { return signer_id_; }

  // These parse it again.
  PublicKey signer() const;
  std::uint64_t number() const;
  std::string body() const;

 private:
  Item() = default;

  std::string encoded_;
  NodeId place_;
  NodeId signer_id_;
  Key slot_{};
  std::uint64_t rank_ = 0;
  ItemKind kind_ = ItemKind::key;
};

}  // namespace warren::detail
