#include "lib/services/community/coordinator.hpp"

#include <algorithm>

#include <warren/community.pb.h>

namespace warren::detail {
namespace {

// A roster outlives its members here, to point latecomers to the coordinators that followed.
constexpr Duration roster_life = 2min;
constexpr Duration book_sweep_interval = 5s;
// A ticket and its framing.
constexpr std::size_t listed_ticket_size = 106;

}  // namespace

Coordinator::Coordinator(Rpc& rpc, std::size_t soft_limit)
    : rpc_(rpc), soft_limit_(soft_limit), sweeper_(rpc.runtime().timers(), [this] { sweep(); }) {
  const Rpc::Handler serve = [this](const Caller& caller, std::string_view body) {
    const Reply reply = answer(caller.method, caller.id, body);
    if (reply) {
      rpc_.reply(caller, reply.body);
    } else {
      rpc_.refuse(caller, static_cast<Error>(reply.error.value()));
    }
  };
  rpc.serve(Method::survey, Rpc::Effect::none, serve);
  rpc.serve(Method::enrol, Rpc::Effect::changes_state, serve);
}

Reply Coordinator::answer(Method method, const NodeId& caller, std::string_view body) {
  // Not a refusal, since it may be a router in a moment.
  if (!rpc_.router()) return {Error::peer_unreachable};
  return method == Method::survey ? survey(body) : enrol(caller, body);
}

std::size_t Coordinator::load() const {
  return std::ranges::count_if(books_,
                               [](const auto& entry) { return !entry.second.members.empty(); });
}

Reply Coordinator::survey(std::string_view body) const {
  const auto book = books_.find(array_of<PublicKey>(body).value_or(PublicKey{}));
  if (book == books_.end() && load() >= max_communities) return {Error::limit_reached};
  wire::Standing standing;
  standing.set_load(static_cast<std::uint32_t>(load()));
  standing.set_soft_limit(static_cast<std::uint32_t>(soft_limit_));
  if (book != books_.end()) standing.set_roster(book->second.roster.encoded);
  return {{}, standing.SerializeAsString()};
}

Reply Coordinator::enrol(const NodeId& caller, std::string_view body) {
  wire::Enrol request;
  const bool parsed = request.ParseFromArray(body.data(), static_cast<int>(body.size()));
  const auto community = array_of<PublicKey>(request.community());
  if (!parsed || !community) return {Error::refused};
  const Self& self = rpc_.self();
  const Time now = rpc_.runtime().now();
  auto found = books_.find(*community);
  if (found == books_.end() || found->second.roster.encoded != request.roster()) {
    std::optional<Roster> roster = Roster::check(request.roster(), *community, self.network);
    if (!roster) return {Error::refused};
    if (found == books_.end()) {
      if (!roster->lists(self.id) || request.ticket().empty()) return {Error::refused};
      if (!make_room()) return {Error::limit_reached};
      found = books_.emplace(*community, Book{.generation = rpc_.runtime().random().next()}).first;
      sweeper_.set_if_earlier(now + book_sweep_interval);
    }
    if (roster->newer_than(found->second.roster)) found->second.roster = std::move(*roster);
  }
  Book& book = found->second;
  wire::Enrolled answer;
  if (book.roster.encoded != request.roster()) answer.set_roster(book.roster.encoded);
  const bool appointed = book.roster.lists(self.id);
  const auto ticket = Ticket::decode(request.ticket());
  if (!appointed || !ticket) {
    strike(book, [&](const Entry& entry) { return !appointed || entry.id == caller; });
    return {{}, answer.SerializeAsString()};
  }

  const auto known = std::ranges::find(book.members, *ticket, &Entry::ticket);
  if (self.network.id_of(ticket->key) != caller) return {Error::refused};
  if (known != book.members.end()) {
    known->expires = now + ticket_life;
  } else if (!ticket->valid(*community)) {
    return {Error::refused};
  } else if (!list(book, caller, *ticket)) {
    return {Error::limit_reached};
  }
  book.expires = now + roster_life;

  answer.set_generation(book.generation);
  answer.set_serial(request.generation() == book.generation ? request.serial() : 0);
  for (const Entry& entry : book.members) {
    if (entry.serial <= answer.serial()) continue;
    answer.set_more(answer.ByteSizeLong() + listed_ticket_size + 16 > Envelope::max_whole_body);
    if (answer.more()) break;
    answer.add_members(entry.ticket.encode());
    answer.set_serial(entry.serial);
  }
  return {{}, answer.SerializeAsString()};
}

/// A book that all have left counts against nobody's share, so it must not hold a place.
bool Coordinator::make_room() {
  if (books_.size() < max_communities) return true;
  const auto empty =
      std::ranges::find_if(books_, [](const auto& entry) { return entry.second.members.empty(); });
  if (empty == books_.end()) return false;
  books_.erase(empty);
  return true;
}

bool Coordinator::list(Book& book, const NodeId& id, const Ticket& ticket) {
  strike(book, [&](const Entry& entry) { return entry.id == id; });
  const auto held = per_node_.find(id);
  if (book.members.size() >= max_members || tickets_ >= max_tickets ||
      (held != per_node_.end() && held->second >= max_tickets_per_node)) {
    return false;
  }
  ++per_node_[id];
  ++tickets_;
  book.members.push_back({id, ticket, ++book.last_serial, rpc_.runtime().now() + ticket_life});
  return true;
}

void Coordinator::strike(Book& book, const std::function<bool(const Entry&)>& gone) {
  std::erase_if(book.members, [&](const Entry& entry) {
    if (!gone(entry)) return false;
    if (--per_node_[entry.id] == 0) per_node_.erase(entry.id);
    --tickets_;
    ++book.generation;
    return true;
  });
}

void Coordinator::sweep() {
  const Time now = rpc_.runtime().now();
  for (auto& [community, book] : books_)
    strike(book, [now](const Entry& entry) { return entry.expires <= now; });
  std::erase_if(books_, [now](const auto& entry) { return entry.second.expires <= now; });
  if (!books_.empty()) sweeper_.set(now + book_sweep_interval);
}

}  // namespace warren::detail
