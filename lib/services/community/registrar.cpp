#include "lib/services/community/registrar.hpp"

#include <algorithm>

#include <warren/community.pb.h>

#include "lib/services/community/coordinator.hpp"
#include "lib/services/community/roster_store.hpp"
#include "nat/src/network/overlay_network.hpp"

namespace warren::detail {
namespace {

// Between the surveys of all members together. They end a split, and find new volunteers.
constexpr Duration survey_interval = 30s;
constexpr Duration longest_survey_pause = 30min;
constexpr Duration refuser_memory = 10min;
// How long a failed coordinator is still asked.
constexpr Duration failed_coordinator_memory = 1h;
// The rest of a list waits for the next round, so that a slow coordinator holds up no other.
constexpr Duration paging_time_limit = 5s;
// A whole list at its smallest pages, and a little for one that changes meanwhile.
constexpr int max_list_pages = 64;

}  // namespace

Registrar::Registrar(ServiceHost& host, const CommunityKeys& keys, Quorum quorum)
    : host_(host),
      network_(host.overlay_network()),
      own_coordinator_(host.extension<Coordinator>()),
      keys_(keys),
      quorum_(quorum),
      ticket_(Ticket::issue(keys.signer, host.self)),
      tasks_(host.tasks) {
  network_.resolver.sources[keys.secret] = [this](Search& search, const NodeId& id) {
    add_candidates(search, id);
    return nullptr;
  };
}

Task<> Registrar::begin() {
  const std::string stored = co_await load_roster(host_, keys_.signer.public_key());
  consider(stored, Address::v4(0x7f000001));
  unsaved_ = false;
  co_await enrol_all();
  if (!coordinators().empty()) co_return;
  co_await survey();
  co_await enrol_all();
}

Task<> Registrar::keep_up(std::function<std::size_t()> members) {
  Runtime& runtime = *host_.runtime;
  const auto about = [&runtime](Duration span) {
    return runtime.now() + span / 2 + Duration(runtime.random().below(span.count()));
  };
  // Soon at first, in case another founded the community at the same moment.
  Duration pause = 1s;
  Time next_survey = about(pause);
  // Beside the enrolments: among dead routers a survey takes many seconds.
  TaskGroup surveying(host_.tasks, &tasks_);
  for (Time next_enrol = runtime.now() + enrol_interval;;) {
    if (std::exchange(unsaved_, false))
      co_await save_roster(host_, keys_.signer.public_key(), roster_.encoded);
    if (std::exchange(lost_one_, false) && coordinators().size() < quorum_.min) {
      pause = 1s;
      next_survey = std::min(next_survey, about(pause));
    }
    const Time now = runtime.now();
    if (roster_changed_ || next_enrol <= now) {
      next_enrol = now + enrol_interval;
      co_await enrol_all();
    } else if (surveying.size() > 0) {
      co_await surveying.ended().wait(next_enrol);
    } else if (next_survey <= now) {
      surveying.spawn(survey());
      const auto sharers = static_cast<std::int64_t>(members());
      pause = std::min<Duration>(pause * (sharers > 1 ? 4 : 2), survey_interval * sharers);
      next_survey = about(std::min(pause, longest_survey_pause));
    } else {
      co_await sleep(runtime, std::min(next_enrol, next_survey) - now);
    }
  }
}

void Registrar::close() {
  tasks_.cancel();
  for (const Contact& coordinator : coordinators()) withdraw(coordinator);
  accounts_.clear();
  network_.homes.pin(this, {});
  network_.resolver.sources.erase(keys_.secret);
}

std::set<NodeId> Registrar::listed() const {
  std::set<NodeId> ids;
  for (const auto& [coordinator, account] : accounts_) {
    for (const auto& [id, ticket] : account.members) ids.insert(id);
  }
  ids.erase(host_.self.id);
  return ids;
}

std::vector<Contact> Registrar::coordinators() const {
  std::vector<Contact> contacts = roster_.coordinators;
  std::erase_if(contacts, [this](const Contact& contact) {
    const auto account = accounts_.find(contact.id);
    return account == accounts_.end() || !account->second.answers;
  });
  return contacts;
}

Task<> Registrar::survey() {
  Lookup lookup(network_.overlay, keys_.place, bucket_size);
  co_await lookup.run();
  std::vector<Contact> routers = lookup.result();
  if (own_coordinator_ && !network_.overlay.addresses().empty()) {
    routers.push_back(
        make_contact(ticket_.key, host_.self.id, network_.overlay.addresses().front()));
  }
  std::ranges::sort(routers, {},
                    [this](const Contact& router) { return distance(keys_.place, router.id); });
  routers.resize(std::min(routers.size(), bucket_size));
  // A lookup that missed a coordinator says nothing of how close it is, unless it found enough.
  const std::size_t unknown_position = routers.size();

  const Time now = host_.runtime->now();
  std::erase_if(refusers_, [now](const auto& entry) { return entry.second <= now; });
  std::vector<Volunteer> volunteers;
  std::vector<Contact> replicas;
  TaskGroup calls(host_.tasks, &tasks_);
  // Answers may bring a roster with coordinators that are yet to be asked.
  for (std::size_t asked = 0, round = 0; round < 3; ++round) {
    for (const Contact& coordinator : roster_.coordinators) {
      if (std::ranges::count(routers, coordinator.id, &Contact::id) == 0)
        routers.push_back(coordinator);
    }
    for (; asked < routers.size(); ++asked)
      calls.spawn(
          survey_router(routers[asked], std::min(asked, unknown_position), volunteers, replicas));
    co_await calls.join();
  }
  if (volunteers.empty()) co_return;

  std::vector<Contact> current = roster_.coordinators;
  std::erase_if(current, [&](const Contact& contact) {
    return refusers_.contains(contact.id) ||
           now - accounts_[contact.id].last_answer > failed_coordinator_memory;
  });
  std::vector<Contact> chosen = choose_coordinators(current, std::move(volunteers), quorum_);
  const auto same = [](const Contact& one, const Contact& other) {
    return one.id == other.id &&
           (one.v4 && other.v4 ? one.v4 == other.v4 : !one.v6 || !other.v6 || one.v6 == other.v6);
  };
  if (!std::ranges::is_permutation(chosen, roster_.coordinators, same))
    adopt(Roster::sign(std::max(roster_.epoch, roster_.epoch + 1), chosen, keys_.signer));
  // Their members, if they have any, then come over.
  for (const Contact& holder : replicas) {
    if (!roster_.lists(holder.id)) withdraw(holder);
  }
}

Task<> Registrar::survey_router(Contact router, std::size_t position, std::vector<Volunteer>& found,
                                std::vector<Contact>& replicas) {
  const Reply reply = co_await ask(router, Method::survey, field_of(keys_.signer.public_key()));
  wire::Standing standing;
  if (!reply.read(standing)) co_return;
  consider(standing.roster(), (router.v4 ? router.v4 : router.v6).address);
  if (!standing.roster().empty()) replicas.push_back(router);
  // One that keeps answering here and never to `enrol` is of no use.
  const auto account = accounts_.find(router.id);
  if (account != accounts_.end() && !account->second.answers && ++account->second.idle_surveys > 3)
    refusers_[router.id] = host_.runtime->now() + refuser_memory;
  if (!refusers_.contains(router.id))
    found.push_back({router, reply.rtt, standing.load(), standing.soft_limit(), position});
}

Task<> Registrar::enrol_all() {
  TaskGroup calls(host_.tasks, &tasks_);
  // A hostile member could sign rosters without end.
  for (int round = 0; round < 3 && (round == 0 || roster_changed_); ++round) {
    roster_changed_ = false;
    for (const Contact& coordinator : roster_.coordinators) calls.spawn(enrol(coordinator));
    co_await calls.join();
  }
  roster_changed_ = false;
  std::vector<Contact> homes = coordinators();
  std::erase_if(homes, [this](const Contact& contact) { return contact.id == host_.self.id; });
  network_.homes.pin(this, std::move(homes));
}

Task<> Registrar::enrol(Contact coordinator) {
  const Time limit = host_.runtime->now() + paging_time_limit;
  bool more = true;
  for (int page = 0; more && page < max_list_pages && accounts_.contains(coordinator.id); ++page) {
    wire::Enrol request;
    request.set_community(field_of(keys_.signer.public_key()));
    request.set_roster(roster_.encoded);
    request.set_ticket(ticket_.encode());
    request.set_generation(accounts_[coordinator.id].generation);
    request.set_serial(accounts_[coordinator.id].serial);
    const Reply reply = co_await ask(coordinator, Method::enrol, request.SerializeAsString());
    wire::Enrolled answer;
    const bool answered = reply.read(answer);
    consider(answer.roster(), (coordinator.v4 ? coordinator.v4 : coordinator.v6).address);
    if (!accounts_.contains(coordinator.id)) break;

    Account& account = accounts_[coordinator.id];
    account.answers = answered;
    if (!answered) {
      if (account.misses++ == 0) {
        lost_one_ = true;
        // Its other homes may have gone at the same time.
        host_.network().suspect_network();
        host_.runtime->monitor.say(LogLevel::info, "the coordinator ", coordinator.id, " fails");
      }
      if (reply.error == Error::refused || reply.error == Error::limit_reached)
        refusers_[coordinator.id] = host_.runtime->now() + refuser_memory;
      break;
    }
    account.misses = account.idle_surveys = 0;
    account.last_answer = host_.runtime->now();
    account.serial = answer.serial();
    if (std::exchange(account.generation, answer.generation()) != answer.generation())
      account.members.clear();
    for (const std::string& line : answer.members()) {
      const auto ticket = Ticket::decode(line);
      if (ticket && account.members.size() < max_members &&
          ticket->valid(keys_.signer.public_key()))
        account.members[host_.self.network.id_of(ticket->key)] = *ticket;
    }
    more = answer.more() && !answer.members().empty() && host_.runtime->now() < limit;
  }
  on_list_changed();
}

Task<Reply> Registrar::ask(Contact router, Method method, std::string body) {
  if (router.id == host_.self.id && own_coordinator_ && network_.rpc().router())
    co_return own_coordinator_->answer(method, router.id, body);
  Call call(router.key, network_.overlay.route_to(router).value_or(Route{}), method,
            std::move(body));
  co_return co_await network_.rpc().call(std::move(call));
}

/// Leaves its list, and passes on the roster.
void Registrar::withdraw(const Contact& router) {
  wire::Enrol request;
  request.set_community(field_of(keys_.signer.public_key()));
  request.set_roster(roster_.encoded);
  if (router.id == host_.self.id && own_coordinator_) {
    own_coordinator_->answer(Method::enrol, router.id, request.SerializeAsString());
  } else if (const auto route = network_.overlay.route_to(router)) {
    network_.rpc().notify({router.key, *route, Method::enrol, request.SerializeAsString()});
  }
}

void Registrar::consider(std::string_view encoded, const Address& source) {
  if (encoded.empty() || encoded == roster_.encoded) return;
  auto roster = Roster::check(encoded, keys_.signer.public_key(), host_.self.network);
  if (!roster || !roster->newer_than(roster_)) return;
  for (Contact& contact : roster->coordinators) contact = contact.shared_with(source);
  adopt(std::move(*roster));
}

void Registrar::adopt(Roster roster) {
  const std::vector<Contact> before = coordinators();
  roster_ = std::move(roster);
  roster_changed_ = unsaved_ = true;
  for (const Contact& contact : before) {
    if (!roster_.lists(contact.id)) withdraw(contact);
  }
  std::erase_if(accounts_, [this](const auto& entry) { return !roster_.lists(entry.first); });
  for (const Contact& contact : roster_.coordinators)
    accounts_.try_emplace(contact.id, Account{.last_answer = host_.runtime->now()});
}

/// Members keep their coordinators as homes, so reaching one takes no lookup.
void Registrar::add_candidates(Search& search, const NodeId& id) const {
  for (const Contact& coordinator : coordinators()) {
    const std::map<NodeId, Ticket>& members = accounts_.at(coordinator.id).members;
    const auto ticket = members.find(id);
    const auto route = network_.overlay.route_to(coordinator);
    if (ticket == members.end() || !route || coordinator.id == host_.self.id) continue;
    search.add(
        {ticket->second.key, ticket->second.instance, coordinator, *route, coordinator.id == id});
  }
}

}  // namespace warren::detail
