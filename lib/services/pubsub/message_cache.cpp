#include "lib/services/pubsub/message_cache.hpp"

namespace warren::detail::gossip {

MessageCache::Entry& MessageCache::add(SignedMessage message, Time now) {
  bytes_ += message.data.size();
  while (entries_.size() >= max_messages || bytes_ > max_bytes) drop_oldest();
  entries_.push_back({std::move(message), now, {}});
  index_[entries_.back().message.id] = &entries_.back();
  return entries_.back();
}

MessageCache::Entry* MessageCache::find(const MessageId& id) {
  const auto found = index_.find(id);
  return found == index_.end() ? nullptr : found->second;
}

void MessageCache::expire(Time now) {
  while (!entries_.empty() && entries_.front().arrived + life <= now) drop_oldest();
}

void MessageCache::forget(Slot slot) {
  for (Entry& entry : entries_) entry.sent.reset(slot);
}

void MessageCache::drop_oldest() {
  bytes_ -= entries_.front().message.data.size();
  index_.erase(entries_.front().message.id);
  entries_.pop_front();
}

}  // namespace warren::detail::gossip
