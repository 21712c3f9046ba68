#include "lib/services/community/roster.hpp"

#include <algorithm>

#include <warren/community.pb.h>

#include "dht/src/routing/routing_table.hpp"

namespace warren::detail {
namespace {

// A newcomer asks the 20 routers closest to the place. Appointing among fewer leaves a coordinator
// some way to drift before it must be replaced.
constexpr std::size_t appointable_positions = bucket_size - 4;
// Communities decide at about the same time, so with less they would hand over back and forth.
constexpr std::size_t handover_margin = 2;

Key roster_digest(const wire::Roster& fields) {
  return derive("warren roster", {encode(fields.epoch()), bytes_of(fields.coordinators())});
}

}  // namespace

Roster Roster::sign(std::uint64_t epoch, std::vector<Contact> coordinators,
                    const KeyPair& community) {
  wire::Roster fields;
  fields.set_epoch(epoch);
  for (const Contact& contact : coordinators) contact.append_to(*fields.mutable_coordinators());
  fields.set_signature(field_of(community.sign(roster_digest(fields))));
  return {epoch, std::move(coordinators), fields.SerializeAsString()};
}

std::optional<Roster> Roster::check(std::string_view encoded, const PublicKey& community,
                                    const NetworkKey& network) {
  wire::Roster fields;
  if (!fields.ParseFromArray(encoded.data(), static_cast<int>(encoded.size())) ||
      fields.epoch() == 0 ||
      !verify(community, roster_digest(fields), bytes_of(fields.signature()))) {
    return std::nullopt;
  }
  // Unknown fields are not signed, and would decide between rosters of one epoch.
  wire::Roster bare;
  bare.set_epoch(fields.epoch());
  bare.set_coordinators(fields.coordinators());
  bare.set_signature(fields.signature());
  Roster roster{fields.epoch(), {}, bare.SerializeAsString()};
  for (ByteReader reader(bytes_of(fields.coordinators())); !reader.rest().empty();) {
    const auto contact = Contact::read(reader, network);
    if (!contact || roster.lists(contact->id) || roster.coordinators.size() == max_size)
      return std::nullopt;
    roster.coordinators.push_back(*contact);
  }
  return roster;
}

bool Roster::lists(const NodeId& id) const {
  return std::ranges::count(coordinators, id, &Contact::id) > 0;
}

std::pair<std::size_t, double> Volunteer::rank() const {
  const bool under = load < soft_limit;
  const double seconds = std::chrono::duration<double>(response_time).count();
  return {under ? 0 : load - soft_limit + 1,
          seconds * 100 / static_cast<double>(under ? soft_limit - load : 1)};
}

std::vector<Contact> choose_coordinators(const std::vector<Contact>& current,
                                         std::vector<Volunteer> volunteers, Quorum quorum) {
  const auto in = [](const std::vector<Contact>& contacts, const NodeId& id) {
    return std::ranges::count(contacts, id, &Contact::id) > 0;
  };
  std::ranges::stable_sort(volunteers, {}, &Volunteer::rank);
  std::vector<Contact> chosen;
  const auto take = [&](std::size_t up_to, const auto& suits) {
    for (const Volunteer& one : volunteers) {
      if (chosen.size() < up_to && !in(chosen, one.contact.id) && suits(one))
        chosen.push_back(one.contact);
    }
  };
  const auto serving = [&](const Volunteer& one) {
    return in(current, one.contact.id) && one.position < bucket_size;
  };
  const auto appointable = [](const Volunteer& one) {
    return one.position < appointable_positions;
  };
  take(quorum.min, serving);
  // One at a time hands over to a volunteer that is clearly less overloaded.
  const auto spare = std::ranges::find_if(
      volunteers, [&](const Volunteer& one) { return appointable(one) && !serving(one); });
  if (chosen.size() == quorum.min && spare != volunteers.end()) {
    const auto busiest = std::ranges::find_if(
        volunteers, [&](const Volunteer& one) { return one.contact.id == chosen.back().id; });
    if (busiest->rank().first > spare->rank().first + handover_margin) chosen.pop_back();
  }
  take(quorum.min, appointable);
  take(quorum.min, [](const Volunteer&) { return true; });
  // One beyond the minimum is let go if it has more than it asked for.
  take(quorum.max,
       [&](const Volunteer& one) { return serving(one) && one.load <= one.soft_limit; });
  for (const Contact& contact : current) {
    const bool failed = std::ranges::none_of(
        volunteers, [&](const Volunteer& one) { return one.contact.id == contact.id; });
    if (failed && chosen.size() < quorum.max) chosen.push_back(contact);
  }
  return chosen;
}

}  // namespace warren::detail
