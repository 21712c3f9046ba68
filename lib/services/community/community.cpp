// The public face of a community session: its changes and messages as one queue of events.
#include "crypto/src/text.hpp"
#include "lib/services/community/community_session.hpp"
#include "lib/src/core/async_queue.hpp"

namespace warren {
namespace detail {

class CommunityState {
 public:
  using Event = Community::Event;

  static Task<Community> join(std::shared_ptr<ServiceHost> host, std::string name,
                              std::string secret, CommunityOptions options) {
    std::shared_ptr<CommunitySession> session =
        co_await CommunitySession::make(host, name, secret, options);
    Community community;
    community.state_ = make_locked<CommunityState>(host->serializer(), session);
    co_await session->start();
    co_return community;
  }

  explicit CommunityState(std::shared_ptr<CommunitySession> joined)
      : session(std::move(joined)),
        events_(*session->host->runtime),
        read_(*session->host->runtime) {
    session->mesh.on_change = std::bind_front(&CommunityState::note_change, this);
    session->mesh.on_message = std::bind_front(&CommunityState::note_message, this);
    session->on_close = [this] { events_.close(); };
  }

  static Task<Event> receive(std::shared_ptr<CommunityState> self) {
    if (!self) throw_aborted();
    const auto take = std::bind_front(&CommunityState::note_read, self.get());
    co_return co_await self->events_.pop(take);
  }

  static Task<> send(std::shared_ptr<CommunityState> self, std::optional<NodeId> member,
                     std::string data) {
    if (!self) throw_aborted();
    NodeLock lock(self->serializer());
    self->require_open();
    require_size(data.size(), Community::max_message_size, "a message holds 64 KiB at most");
    Mesh& mesh = self->session->mesh;
    if (member) {
      co_await mesh.send(lock, *member, std::move(data));
    } else {
      co_await mesh.send_to_all(lock, std::move(data));
    }
    self->require_open();
  }

  const std::shared_ptr<Serializer>& serializer() const { return session->host->serializer(); }

  const std::shared_ptr<CommunitySession> session;

 private:
  static constexpr std::size_t max_unread = 256;
  static constexpr std::size_t max_events = 1024;

  void require_open() const {
    if (session->closed()) throw_aborted();
  }

  Event note_read(Event event) {
    if (event.kind == Event::Kind::message) --unread_;
    read_.notify();
    return event;
  }

  void note_change(Mesh::Change change, const Mesh::Peer& peer) {
    if (change == Mesh::Change::profile) return;
    if (change == Mesh::Change::left && events_.size() >= max_events) {
      // An application that is this far behind is spared a visit that it has not heard of.
      std::list<Event>& waiting = events_.items();
      const auto last =
          std::ranges::find(waiting.rbegin(), waiting.rend(), peer.id, &Event::member);
      if (last != waiting.rend() && last->kind == Event::Kind::joined) {
        waiting.erase(std::next(last).base());
        return;
      }
    }
    events_.push({change == Mesh::Change::left ? Event::Kind::left : Event::Kind::joined, peer.id});
  }

  Task<> note_message(NodeId from, std::string data) {
    while (unread_ >= max_unread) co_await read_.wait();
    ++unread_;
    events_.push({Event::Kind::message, from, std::move(data)});
  }

  AsyncQueue<Event> events_;
  std::size_t unread_ = 0;
  AsyncEvent read_;
};

}  // namespace detail

using detail::CommunityState;

std::string Community::make_secret() {
  detail::Key secret{};
  detail::system_random(secret);
  return detail::to_hex(secret);
}

asio::awaitable<Community> Community::join(Node& node, std::string_view name,
                                           std::string_view secret) {
  const CommunityOptions defaults;
  return join(node, name, secret, defaults);
}

asio::awaitable<Community> Community::join(Node& node, std::string_view name,
                                           std::string_view secret,
                                           const CommunityOptions& options) {
  const auto host = detail::NodeAccess::host(node);
  return detail::ServiceHost::run_owned(
      host, CommunityState::join(host, std::string(name), std::string(secret), options));
}

Community& Community::operator=(Community&& other) noexcept {
  if (this != &other) leave();
  state_ = std::exchange(other.state_, nullptr);
  return *this;
}

Community::~Community() { leave(); }

std::vector<Community::Member> Community::members() const {
  std::vector<Member> members;
  if (!state_) return members;
  const detail::NodeLock lock(state_->serializer());
  for (const auto& [id, peer] : state_->session->mesh.peers())
    members.push_back({id, peer->frames.stream().path()});
  return members;
}

std::vector<NodeId> Community::coordinators() const {
  std::vector<NodeId> ids;
  if (!state_) return ids;
  const detail::NodeLock lock(state_->serializer());
  for (const detail::Contact& contact : state_->session->registrar.coordinators())
    ids.push_back(contact.id);
  return ids;
}

asio::awaitable<Community::Event> Community::receive() { return CommunityState::receive(state_); }

asio::awaitable<void> Community::send(const NodeId& member, std::string_view data) {
  return CommunityState::send(state_, member, std::string(data));
}

asio::awaitable<void> Community::send_to_all(std::string_view data) {
  return CommunityState::send(state_, std::nullopt, std::string(data));
}

bool Community::is_open() const {
  if (!state_) return false;
  const detail::NodeLock lock(state_->serializer());
  return !state_->session->closed();
}

void Community::leave() {
  if (!state_) return;
  const detail::NodeLock lock(state_->serializer());
  state_->session->close();
}

}  // namespace warren
