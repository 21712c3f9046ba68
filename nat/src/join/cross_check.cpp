#include "nat/src/join/cross_check.hpp"

#include <algorithm>

#include "dht/src/lookup/lookup.hpp"

namespace warren::detail {
namespace {

// By then the slower bootstrap nodes have answered.
constexpr Duration first_check_pause = 2s;
constexpr Duration least_check_pause = 30s;
constexpr Duration most_check_pause = 30min;
// Less growth than this cannot make honest answers and colluders' look alike.
constexpr double notable_growth = 1.3;

/// True if the table has gained a close neighbour.
Task<bool> look_from(Overlay& overlay, Contact router, std::optional<double> spacing) {
  const NodeId& self = overlay.self().id;
  const std::vector<Contact> before = overlay.closest(self, bucket_size / 2);
  const double believed = overlay.density().spacing().value_or(Density::widest_spacing);
  Lookup own(overlay, self, bucket_size);
  own.start_only_from(router, spacing);
  co_await own.run();
  // The router's word alone changes nothing: the routers that it led to must have answered.
  const std::optional<double> found = own.found_spacing();
  if (found && *found * notable_growth < believed)
    overlay.density().start_over(prefix_of(self, overlay.self().network.difficulty()), *found);
  co_return !std::ranges::equal(before, overlay.closest(self, bucket_size / 2), {}, &Contact::id,
                                &Contact::id);
}

}  // namespace

Task<> cross_check(Overlay& overlay, Bootstrap& bootstrap, bool light,
                   std::function<void()> on_corrected) {
  const Duration least = light ? most_check_pause : least_check_pause;
  for (Duration pause = first_check_pause;;
       pause = std::clamp(pause * 2, least, most_check_pause)) {
    co_await sleep(overlay.runtime(), pause);
    if (!overlay.defended || overlay.is_tiny()) continue;
    bool corrected = false;
    for (const std::shared_ptr<Bootstrap::Opinion>& opinion : bootstrap.opinions()) {
      std::optional<double> spacing = opinion->spacing;
      if (opinion->followed) {
        if (pause == first_check_pause) continue;
        spacing = co_await bootstrap.spacing_around(opinion->router);
        const double known =
            std::min(opinion->spacing.value_or(1), overlay.density().spacing().value_or(1));
        if (!spacing || *spacing * notable_growth > known) continue;
      }
      opinion->followed = true;
      opinion->spacing = spacing;
      const bool gained = co_await look_from(overlay, opinion->router, spacing);
      corrected = corrected || gained;
    }
    if (corrected) on_corrected();
  }
}

}  // namespace warren::detail
