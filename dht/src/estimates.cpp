#include <algorithm>

#include <warren/dht/estimates.hpp>

namespace warren::detail {
namespace {

constexpr std::size_t density_samples = 9;
constexpr std::size_t clock_samples = 31;
// Far less than the hour by which two nodes may differ and still share a place.
constexpr std::int64_t clock_tolerance = 600;

template <class Value>
Value median(std::vector<Value> values) {
  const auto middle = values.begin() + (std::ssize(values) - 1) / 2;
  std::ranges::nth_element(values, middle);
  return *middle;
}

std::int64_t whole_seconds(Time time) {
  return std::chrono::duration_cast<std::chrono::seconds>(time.time_since_epoch()).count();
}

}  // namespace

void Density::observe(double sample) {
  if (samples_.size() == density_samples) samples_.erase(samples_.begin());
  samples_.push_back(sample);
  const double spacing = median(samples_);
  // Below 64 routers, a neighbourhood is a good part of the whole.
  spacing_ = spacing < 1.0 / 64 ? std::optional(spacing) : std::nullopt;
}

void OverlayClock::observe(std::uint64_t source, std::uint64_t reported_seconds, Time now) {
  std::erase_if(offsets_, [source](const auto& sample) { return sample.first == source; });
  if (offsets_.size() == clock_samples) offsets_.erase(offsets_.begin());
  const auto reported = static_cast<std::int64_t>(std::min(reported_seconds, std::uint64_t{1} << 40));
  offsets_.emplace_back(source, reported - whole_seconds(now));
}

std::int64_t OverlayClock::seconds(std::chrono::seconds own, Time now) const {
  std::vector<std::int64_t> clocks;
  std::size_t agreeing = 0;
  for (const auto& [source, offset] : offsets_) {
    clocks.push_back(whole_seconds(now) + offset);
    if (std::abs(clocks.back() - own.count()) <= clock_tolerance) ++agreeing;
  }
  // A clock that even a few others confirm is right, whatever a lying majority says.
  return agreeing * 8 >= clocks.size() ? own.count() : median(std::move(clocks));
}

}  // namespace warren::detail
