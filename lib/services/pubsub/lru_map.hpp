// A map that knows which entry was used longest ago.
#pragma once

#include <list>
#include <map>

namespace warren::detail::gossip {

template <class Name, class Value>
class LruMap {
 public:
  using Entry = std::pair<Name, Value>;

  explicit LruMap(std::size_t capacity) : capacity_(capacity) {}

  /// Does not count as a use.
  const Value* find(const Name& name) const {
    const auto found = index_.find(name);
    return found == index_.end() ? nullptr : &found->second->second;
  }

  /// Makes the entry if there is none, in place of the oldest if the map is full.
  Value& use(const Name& name) {
    if (const auto found = index_.find(name); found != index_.end()) {
      entries_.splice(entries_.end(), entries_, found->second);
      return found->second->second;
    }
    if (full()) {
      index_.erase(entries_.front().first);
      entries_.pop_front();
    }
    index_[name] = entries_.emplace(entries_.end(), name, Value());
    return entries_.back().second;
  }

  bool full() const { return entries_.size() >= capacity_; }
  /// The oldest first.
  auto begin() { return entries_.begin(); }
  auto end() { return entries_.end(); }

 private:
  std::size_t capacity_;
  std::list<Entry> entries_;
  std::map<Name, typename std::list<Entry>::iterator> index_;
};

}  // namespace warren::detail::gossip
