// A signed, encrypted value in the Mainline DHT, which all who know one secret can read and write.
#pragma once

#include "dht/src/mainline/mainline_replicas.hpp"

namespace warren::detail {

/// A mutable item of BEP 44. Its signing key and the key of its box both follow from the secret, so
/// the nodes that store it can withhold it, and can neither read nor forge it.
class MainlineItem {
 public:
  static constexpr std::size_t max_size = SignedItem::max_value_size - box_overhead;

  MainlineItem(MainlineClient& client, const Key& secret);

  /// As `MainlineReplicas` has them.
  void poll(std::size_t count) { replicas_.poll(count); }
  Task<> settle() { return replicas_.settle(); }
  AsyncEvent& changed() { return replicas_.changed(); }
  /// Reads from all of them.
  Task<> read();
  /// Replaces the value. False if nobody took it.
  Task<bool> write(std::string value);

  /// The newest that was read or written, or empty.
  const std::string& value() const { return value_; }
  /// Rises with each newer value.
  std::int64_t sequence() const { return sequence_; }

 private:
  void take(const KrpcReply& reply);
  void adopt(std::int64_t sequence, std::string value);
  BencodeDictionary seal(const std::string& value);

  Runtime& runtime_;
  KeyPair keys_;
  Key box_key_;
  std::int64_t sequence_ = 0;
  std::string value_;
  MainlineReplicas replicas_;
};

}  // namespace warren::detail
