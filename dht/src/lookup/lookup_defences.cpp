// A lookup's defences against liars: checks of density and of padding, and disjoint paths.
#include <algorithm>

#include "dht/src/lookup/lookup.hpp"

namespace warren::detail {
namespace {

// The span of 20 honest neighbours varies by 22%. Colluders with 40% of the overlay span 2.5 times
// as much, and fewer span more.
constexpr double max_sparseness = 1.7;
// Fewer say too little about density.
constexpr std::size_t min_sample = 8;
// Enough hops to cross a million routers from a table's closest contacts.
constexpr std::size_t disjoint_path_length = 4;
constexpr std::size_t max_disjoint_queries = 48;
// An answer is padded from this many silent contacts on, unless so many more have answered for
// each.
constexpr std::size_t least_silent = 2;
constexpr std::size_t answers_per_silence = 2;
// Once there is padding, an answer may have this many more contacts on trial than have answered.
constexpr std::size_t credit = 3;
// Those that nobody vouches for are still asked, since an honest answer may be out of date.
constexpr std::size_t unvouched_at_once = 2;
constexpr std::size_t unvouched_credit = 8;

}  // namespace

void Lookup::doubt() {
  doubted_ = true;
  ended_ = false;
}

std::optional<double> Lookup::expected_spacing() const {
  const std::optional<double> estimate = overlay_.density().spacing();
  return given_spacing_ && *given_spacing_ < estimate.value_or(Density::widest_spacing)
             ? given_spacing_
             : estimate;
}

bool Lookup::in_crowd(std::size_t position) const {
  const std::optional<double> spacing = expected_spacing();
  if (!spacing || !overlay_.defended || position < always_asked) return false;
  const int difficulty = overlay_.self().network.difficulty();
  const double span = share_of(candidates_[position]->away, difficulty) -
                      share_of(candidates_[position - always_asked]->away, difficulty);
  // Five honest neighbours are this close once in 2,500.
  return span < *spacing / 3;
}

/// The path that has had the fewest queries goes on, from the closest that it has found itself.
Lookup::Candidate* Lookup::next_on_disjoint_path() {
  if (disjoint_queries_ >= max_disjoint_queries) return nullptr;
  if (disjoint_queries_ == 0) {
    // The closest contacts may all be one attacker's, so paths start from all over the table too.
    const auto entries = overlay_.table().entries();
    for (std::size_t i = 0; i < bucket_size && !entries.empty(); ++i) {
      const RoutingTable::Entry& entry = entries[overlay_.runtime().random().below(entries.size())];
      if (entry.misses == 0) seed(entry.contact);
    }
  }
  std::vector<std::size_t> length(paths_);
  std::vector<bool> busy(paths_);
  for (const auto& candidate : candidates_) {
    if (candidate->state != State::fresh) ++length[candidate->path];
    if (candidate->state == State::asked) busy[candidate->path] = true;
  }
  Candidate* best = nullptr;
  for (std::size_t position = 0; position < candidates_.size(); ++position) {
    const auto& candidate = candidates_[position];
    const std::size_t path = candidate->path;
    if (candidate->state == State::fresh && candidate->vouched && !candidate->tainted &&
        !busy[path] && !in_crowd(position) &&
        length[path] < (best != nullptr ? length[best->path] : disjoint_path_length)) {
      best = candidate.get();
    }
  }
  if (best != nullptr) ++disjoint_queries_;
  return best;
}

void Lookup::weigh_answers() {
  // In a small overlay a lookup can afford to ask everyone.
  const bool checks = overlay_.defended && expected_spacing();
  for (const auto& candidate : candidates_) candidate->vouched = candidate->seeded;
  for (Candidate* responder : responders_) {
    std::size_t silent = 0;
    std::size_t heard = 0;
    std::size_t awaited = 0;
    for (const Candidate* named : responder->named) {
      silent += named->silent() ? 1 : 0;
      heard += named->heard ? 1 : 0;
      awaited += named->state == State::asked ? 1 : 0;
    }
    responder->padded = checks && silent >= least_silent && silent * answers_per_silence > heard;
    met_padding_ = met_padding_ || responder->padded;
    // One whose contacts answer stands for itself, whoever named it.
    const bool credible = responder->vouched || (heard >= credit && silent == 0);
    if (checks && (responder->padded || !credible || (met_padding_ && awaited >= credit + heard)))
      continue;
    for (Candidate* named : responder->named) named->vouched = true;
  }
}

/// The closest, while such queries find about as many routers alive as dead.
Lookup::Candidate* Lookup::next_unvouched() {
  if (!met_padding_) return nullptr;
  std::size_t silent = 0;
  std::size_t heard = 0;
  std::size_t awaited = 0;
  std::size_t closer_alive = 0;
  Candidate* closest = nullptr;
  for (const auto& candidate : candidates_) {
    const bool fresh = candidate->state == State::fresh;
    if (closest == nullptr && closer_alive < width_ && fresh && !candidate->vouched &&
        !candidate->tainted)
      closest = candidate.get();
    closer_alive += candidate->heard ? 1 : 0;
    if (!candidate->asked_unvouched) continue;
    silent += candidate->silent() ? 1 : 0;
    heard += candidate->heard && !candidate->padded ? 1 : 0;
    awaited += candidate->state == State::asked ? 1 : 0;
  }
  return awaited < unvouched_at_once && silent < unvouched_credit + 2 * heard ? closest : nullptr;
}

void Lookup::judge(Candidate& responder, const std::vector<Contact>& contacts) {
  const std::optional<double> spacing = expected_spacing();
  if (!spacing) return;
  const int difficulty = overlay_.self().network.difficulty();
  Distance farthest;
  bool progress = false;
  for (const Contact& contact : contacts) {
    const Distance away = distance(target_, contact.id);
    farthest = std::max(farthest, away);
    progress = progress || away < responder.away;
  }
  // A router that would be on its own list claims to know the whole neighbourhood.
  if (responder.away > farthest && !contacts.empty()) return;
  const double expected = *spacing * static_cast<double>(std::max(contacts.size(), min_sample));
  const bool dense =
      contacts.size() >= min_sample && share_of(farthest, difficulty) <= expected * max_sparseness;
  const bool nearby = share_of(responder.away, difficulty) <= expected * max_sparseness * 3;
  // From afar, an answer is only as dense as one bucket, and need only come closer.
  if (!dense && !nearby && progress) return;
  if (!dense) responder.state = State::suspect;
  if (!dense && !nearby) return;
  for (const Contact& contact : contacts) {
    Candidate* named = add(contact, responder.path);
    if (named == nullptr) continue;
    named->cleared = named->cleared || dense;
    named->tainted = !named->cleared;
  }
}

std::optional<double> Lookup::found_spacing() const {
  // Those named and never asked count too, or a narrow lookup would have no measure at all.
  std::size_t count = 0;
  for (std::size_t position = 0; position < candidates_.size(); ++position) {
    const auto& candidate = candidates_[position];
    const bool believed = candidate->heard || (candidate->vouched && !candidate->silent());
    if (candidate->state == State::failed || !believed || in_crowd(position)) continue;
    if (++count == bucket_size) {
      return share_of(candidate->away, overlay_.self().network.difficulty()) / bucket_size;
    }
  }
  return std::nullopt;
}

bool Lookup::in_doubt() const {
  const std::optional<double> expected = expected_spacing();
  if (!overlay_.defended || !expected) return false;
  const std::optional<double> found = found_spacing();
  return doubted_ || !found || *found > *expected * max_sparseness;
}

}  // namespace warren::detail
