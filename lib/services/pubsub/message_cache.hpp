// The latest messages, kept for neighbours that ask.
#pragma once

#include <deque>
#include <map>

#include "lib/services/pubsub/message.hpp"
#include "lib/services/pubsub/slots.hpp"
#include "transport/src/runtime/timer.hpp"

namespace warren::detail::gossip {

class MessageCache {
 public:
  static constexpr std::size_t max_messages = 4096;
  static constexpr std::size_t max_bytes = 16 << 20;
  static constexpr Duration life = 60s;

  struct Entry {
    SignedMessage message;
    Time arrived;
    /// Those that were sent it. None gets it twice, however often it asks.
    Slots sent;
  };

  Entry& add(SignedMessage message, Time now);
  Entry* find(const MessageId& id);
  void expire(Time now);
  void forget(Slot slot);
  /// The oldest first.
  const std::deque<Entry>& entries() const { return entries_; }

 private:
  void drop_oldest();

  std::deque<Entry> entries_;
  std::map<MessageId, Entry*> index_;
  std::size_t bytes_ = 0;
};

}  // namespace warren::detail::gossip
