#include "lib/services/pubsub/outbox.hpp"

#include <warren/pubsub.pb.h>

namespace warren::detail::gossip {

void Outbox::send(const SignedMessage& message) {
  if (add(messages_, message.id, message.data.size())) backlog_ += message.data.size();
}

void Outbox::set_pushed(const Origin& origin, bool pushed) {
  if (pushed_.size() < max_queued) pushed_[origin] = pushed;
}

bool Outbox::next(wire::GossipFrame& frame, MessageCache& cache) {
  const bool lists = !haves_.empty() || !wants_.empty() || !pushed_.empty();
  for (; !haves_.empty() && frame.have_size() < max_listed; haves_.pop_front()) {
    wire::GossipId& have = *frame.add_have();
    haves_.front().first.write(have);
    have.set_size(static_cast<std::uint32_t>(haves_.front().second));
  }
  for (; !wants_.empty() && frame.want_size() < max_listed; wants_.pop_front())
    wants_.front().first.write(*frame.add_want());
  for (int count = 0; !pushed_.empty() && count < max_listed; ++count) {
    const auto change = pushed_.extract(pushed_.begin());
    *(change.mapped() ? frame.add_graft() : frame.add_prune()) = change.key().field();
  }
  if (lists) return true;

  while (!messages_.empty()) {
    const MessageCache::Entry* entry = cache.find(messages_.front().first);
    backlog_ -= messages_.front().second;
    messages_.pop_front();
    if (entry == nullptr) continue;
    entry->message.write(*frame.mutable_message());
    return true;
  }
  return false;
}

bool Outbox::add(Queue& queue, const MessageId& id, std::size_t size) {
  if (queue.size() >= max_queued) return false;
  queue.emplace_back(id, size);
  return true;
}

}  // namespace warren::detail::gossip
