// The flows of UDP forwarding, in the order of their last use.
#pragma once

#include <chrono>
#include <list>
#include <map>

#include "cli/udp_wire.hpp"

namespace warren::cli {

/// For one process, at either end.
inline constexpr std::size_t max_udp_flows = 4096;

template <class Value>
class FlowTable {
 public:
  using TimePoint = std::chrono::steady_clock::time_point;

  std::size_t size() const { return flows_.size(); }

  /// Null if there is none.
  Value* use(FlowId id, TimePoint now) {
    const auto found = by_id_.find(id);
    if (found == by_id_.end()) return nullptr;
    flows_.splice(flows_.end(), flows_, found->second);
    found->second->used = now;
    return &found->second->value;
  }

  /// The ID must be free.
  void add(FlowId id, Value value, TimePoint now) {
    by_id_.emplace(id, flows_.insert(flows_.end(), {id, now, std::move(value)}));
  }

  bool has_unused_since(TimePoint time) const {
    return !flows_.empty() && flows_.front().used <= time;
  }

  /// There must be one.
  Value take_idlest() {
    Value value = std::move(flows_.front().value);
    by_id_.erase(flows_.front().id);
    flows_.pop_front();
    return value;
  }

 private:
  struct Flow {
    FlowId id = 0;
    TimePoint used;
    Value value;
  };

  std::list<Flow> flows_;
  std::map<FlowId, typename std::list<Flow>::iterator> by_id_;
};

}  // namespace warren::cli
