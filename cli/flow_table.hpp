// The flows of UDP forwarding, in the order of their last use.
#pragma once

#include <chrono>

#include "cli/udp_wire.hpp"
#include "lib/src/core/lru_map.hpp"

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
    Flow* flow = flows_.touch(id);
    if (flow == nullptr) return nullptr;
    flow->used = now;
    return &flow->value;
  }

  /// The ID must be free, and there must be fewer than `max_udp_flows`.
  void add(FlowId id, Value value, TimePoint now) { flows_.use(id) = {now, std::move(value)}; }

  bool has_unused_since(TimePoint time) const { return size() > 0 && flows_.oldest().used <= time; }

  /// There must be one.
  Value take_idlest() { return flows_.take_oldest().value; }

 private:
  struct Flow {
    TimePoint used;
    Value value;
  };

  detail::LruMap<FlowId, Flow> flows_{max_udp_flows};
};

}  // namespace warren::cli
