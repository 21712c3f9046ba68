// A map that knows which entry was used longest ago.
#pragma once

#include <list>
#include <map>

namespace warren::detail {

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

  /// Counts as a use. Null if there is none.
  Value* touch(const Name& name) {
    const auto found = index_.find(name);
    if (found == index_.end()) return nullptr;
    entries_.splice(entries_.end(), entries_, found->second);
    return &found->second->second;
  }

  /// Makes the entry if there is none, in place of the oldest if the map is full.
  Value& use(const Name& name) {
    if (Value* value = touch(name)) return *value;
    if (full()) take_oldest();
    index_[name] = entries_.emplace(entries_.end(), name, Value());
    return entries_.back().second;
  }

  /// These two need an entry.
  const Value& oldest() const { return entries_.front().second; }
  Value take_oldest() {
    Value value = std::move(entries_.front().second);
    index_.erase(entries_.front().first);
    entries_.pop_front();
    return value;
  }

  std::size_t size() const { return entries_.size(); }
  bool full() const { return size() >= capacity_; }
  /// The oldest first.
  auto begin() { return entries_.begin(); }
  auto end() { return entries_.end(); }

 private:
  std::size_t capacity_;
  std::list<Entry> entries_;
  std::map<Name, typename std::list<Entry>::iterator> index_;
};

}  // namespace warren::detail
