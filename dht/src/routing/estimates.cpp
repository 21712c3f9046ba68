#include "dht/src/routing/estimates.hpp"

#include <algorithm>

namespace warren::detail {
namespace {

constexpr std::size_t density_samples = 9;
// Each 32nd of the ID space has one vote, so a crowd of ground IDs has no more.
constexpr int clock_region_bits = 5;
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

void Density::observe(std::uint64_t point, double sample) {
  std::erase_if(samples_, [point](const auto& old) { return old.first == point; });
  if (samples_.size() == density_samples) samples_.erase(samples_.begin());
  samples_.emplace_back(point, sample);
  std::vector<double> spacings;
  spacings.reserve(samples_.size());
  for (const auto& one : samples_) spacings.push_back(one.second);
  const double spacing = median(std::move(spacings));
  spacing_ = spacing < widest_spacing ? std::optional(spacing) : std::nullopt;
}

void Density::start_over(std::uint64_t point, double sample) {
  samples_.clear();
  observe(point, sample);
}

void OverlayClock::observe(std::uint64_t prefix, std::uint64_t reported_seconds, Time now) {
  const std::uint64_t source = prefix >> (64 - clock_region_bits);
  std::erase_if(offsets_, [source](const auto& sample) { return sample.first == source; });
  const auto reported =
      static_cast<std::int64_t>(std::min(reported_seconds, std::uint64_t{1} << 40));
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
