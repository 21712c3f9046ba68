#include "nat/src/holepunch/observation.hpp"

#include <algorithm>

#include "transport/src/runtime/async_event.hpp"

namespace warren::detail {

std::uint16_t stride_of(std::span<const std::uint16_t> ports) {
  // Random ports fall this close together once in a thousand for each step.
  constexpr int max_step = 64;
  int stride = max_step;
  for (std::size_t i = 1; i < ports.size(); ++i) {
    const int step = ports[i] - ports[i - 1];
    if (step <= 0 || step > max_step) return 0;
    stride = std::min(stride, step);
  }
  return ports.size() < 3 ? 0 : static_cast<std::uint16_t>(stride);
}

Task<Observation> observe(PacketMux& mux, std::vector<Observer> observers, std::size_t count) {
  Observation result;
  while (!observers.empty() && result.ports.size() < count) {
    std::shared_ptr<SidePort> port = mux.open_side_port();
    if (!port) break;
    result.ports.push_back(std::move(port));
  }
  count = result.ports.size();
  if (count == 0) co_return result;

  std::vector<Endpoint> seen(count + observers.size() - 1);
  std::size_t open = seen.size();
  AsyncEvent answered(mux.runtime());
  std::vector<std::shared_ptr<void>> questions;
  questions.reserve(seen.size());
  for (std::size_t i = 0; i < seen.size(); ++i) {
    const Observer& observer = observers[i < count ? 0 : i - count + 1];
    questions.push_back(observer(result.ports[i < count ? i : 0]->id, [&, i](Endpoint outside) {
      seen[i] = outside;
      --open;
      answered.notify();
    }));
  }
  const auto mappings = std::span(seen).first(count);
  const auto others = std::span(seen).subspan(count);
  const auto known = [](const Endpoint& endpoint) { return static_cast<bool>(endpoint); };
  while (open > 0 &&
         !(std::ranges::all_of(mappings, known) && std::ranges::any_of(others, known))) {
    co_await answered.wait();
  }
  if (!mappings[0]) co_return Observation{};

  const bool stable =
      std::ranges::all_of(others, [&](const Endpoint& e) { return !e || e == mappings[0]; });
  std::vector<std::uint16_t> ports;
  for (const Endpoint& endpoint : seen) {
    if (endpoint) ports.push_back(endpoint.port);
  }
  result.stride = stable ? 0 : stride_of(ports);
  result.mapping = stable               ? Mapping::stable
                   : result.stride != 0 ? Mapping::sequential
                                        : Mapping::random;
  result.outside.assign(mappings.begin(), mappings.end());
  if (result.mapping == Mapping::sequential) {
    // Flows whose answers are still out have taken their ports too.
    const auto unseen = std::find_if(seen.rbegin(), seen.rend(), known) - seen.rbegin();
    for (std::size_t i = 0; i < count; ++i) {
      const std::size_t port = ports.back() + (unseen + i + 1) * result.stride;
      result.outside[i] = {mappings[0].address, static_cast<std::uint16_t>(port)};
    }
  }
  co_return result;
}

}  // namespace warren::detail
