#include "dht/src/storage/record_store.hpp"

namespace warren::detail {

RecordStore::Verdict RecordStore::put(Item item, Time expires, const NodeId& caller) {
  const Position position(item.place(), item.slot());
  const NodeId payer = item.kind() == ItemKind::content ? caller : item.signer_id();
  Entry* held = find(position);
  if (held != nullptr && held->item.encoded() == item.encoded()) {
    // Handing on brings the same item with nearly the same time, which is not worth a write.
    if (expires > held->expires + 1min) on_change(position);
    held->expires = std::max(held->expires, expires);
    return Verdict::kept;
  }
  if (held != nullptr && held->item.outranks(item)) return Verdict::outranked;
  if (held == nullptr && !make_room(item, payer)) return Verdict::no_room;
  const bool other_kind = held != nullptr && held->item.kind() != item.kind();
  erase(position);
  // A receipt deletes its mail even if there is no room for the receipt.
  if (other_kind && !make_room(item, payer) && !erase_oldest(item.place(), item.kind()))
    return Verdict::kept;
  ++counts_[static_cast<std::size_t>(item.kind())];
  ++shares_[{item.kind(), payer}];
  fingerprints_.insert(item.fingerprint());
  entries_.emplace(position, Entry{std::move(item), expires, payer});
  on_change(position);
  return Verdict::kept;
}

void RecordStore::erase(const Position& position) {
  const auto node = entries_.extract(position);
  if (!node) return;
  const Entry& entry = node.mapped();
  const std::pair share(entry.item.kind(), entry.payer);
  --counts_[static_cast<std::size_t>(entry.item.kind())];
  if (--shares_[share] == 0) shares_.erase(share);
  fingerprints_.erase(fingerprints_.find(entry.item.fingerprint()));
  on_change(node.key());
}

void RecordStore::expire(Time now) {
  for (auto it = entries_.begin(); it != entries_.end();) {
    const auto& [position, entry] = *it++;
    if (entry.expires <= now) erase(position);
  }
}

RecordStore::Entry* RecordStore::find(const Position& position) {
  const auto found = entries_.find(position);
  return found == entries_.end() ? nullptr : &found->second;
}

std::size_t RecordStore::count_at(const NodeId& place, ItemKind kind) const {
  std::size_t count = 0;
  for (auto it = entries_.lower_bound({place, {}});
       it != entries_.end() && it->first.first == place; ++it) {
    if (it->second.item.kind() == kind) ++count;
  }
  return count;
}

bool RecordStore::erase_oldest(const NodeId& place, ItemKind kind) {
  auto oldest = entries_.end();
  for (auto it = entries_.lower_bound({place, {}});
       it != entries_.end() && it->first.first == place; ++it) {
    if (it->second.item.kind() == kind &&
        (oldest == entries_.end() || it->second.expires < oldest->second.expires))
      oldest = it;
  }
  if (oldest == entries_.end()) return false;
  erase(oldest->first);
  return true;
}

bool RecordStore::make_room(const Item& item, const NodeId& payer) {
  const ItemKind kind = item.kind();
  const std::size_t most = kind == ItemKind::mail      ? limits_.mail
                           : kind == ItemKind::receipt ? 10 * limits_.mail
                                                       : limits_.records;
  const auto share = shares_.find({kind, payer});
  // No one payer gets more than a tenth, and no one recipient more than a quarter.
  if (counts_[static_cast<std::size_t>(kind)] >= most ||
      (share != shares_.end() && share->second * 10 >= most))
    return false;
  if (kind == ItemKind::mail) return count_at(item.place(), kind) * 4 < most;
  if (kind != ItemKind::announcement) return true;

  // A full shard keeps its lowest slots, so that all of its holders keep the same members.
  if (count_at(item.place(), kind) <
      (item.number() < last_topic_level ? shard_size : last_level_shard_size))
    return true;
  Key highest_slot{};
  highest_slot.fill(0xff);
  const auto last = std::prev(entries_.upper_bound({item.place(), highest_slot}));
  if (last->first.second < item.slot() || last->second.item.kind() != kind) return false;
  erase(last->first);
  return true;
}

}  // namespace warren::detail
