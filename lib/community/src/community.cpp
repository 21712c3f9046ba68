// The public face of a fellowship: its changes and messages as one queue of events.
#include <warren/community/fellowship.hpp>
#include <warren/crypto/text.hpp>

namespace warren {
namespace detail {

class CommunityState {
 public:
  using Event = Community::Event;

  static Task<Community> join(std::shared_ptr<NodeCore> core, std::string name, std::string secret,
                              CommunityOptions options) {
    std::shared_ptr<Fellowship> fellowship = co_await Fellowship::make(core, name, secret, options);
    Community community;
    community.state_ = std::make_shared<CommunityState>(fellowship);
    co_await fellowship->start();
    co_return community;
  }

  explicit CommunityState(std::shared_ptr<Fellowship> joined)
      : fellowship(std::move(joined)), changed_(*fellowship->core->runtime) {
    fellowship->mesh.on_change = std::bind_front(&CommunityState::note_change, this);
    fellowship->mesh.on_message = std::bind_front(&CommunityState::note_message, this);
    fellowship->on_close = [this] { changed_.notify(); };
  }

  static Task<Event> receive(std::shared_ptr<CommunityState> self) {
    while (self && self->events_.empty() && !self->fellowship->closed())
      co_await self->changed_.wait();
    require_open(self);
    Event event = std::move(self->events_.front());
    self->events_.pop_front();
    if (event.kind == Event::Kind::message) --self->unread_;
    self->changed_.notify();
    co_return event;
  }

  static Task<> send(std::shared_ptr<CommunityState> self, std::optional<NodeId> member,
                     std::string data) {
    require_open(self);
    require_size(data.size(), Community::max_message_size, "a message holds 64 KiB at most");
    std::vector<std::shared_ptr<Mesh::Fellow>> to;
    for (const auto& [id, fellow] : self->fellowship->mesh.fellows()) {
      if (member.value_or(id) == id) to.push_back(fellow);
    }
    if (member && to.empty()) throw std::system_error(Error::peer_not_found, "no such member");
    co_await Mesh::send(std::move(to), std::move(data));
    require_open(self);
  }

  const std::shared_ptr<Fellowship> fellowship;

 private:
  static constexpr std::size_t max_unread = 256;
  static constexpr std::size_t max_events = 1024;

  static void require_open(const std::shared_ptr<CommunityState>& self) {
    if (!self || self->fellowship->closed()) throw_aborted();
  }

  void note_change(Mesh::Change change, const Mesh::Fellow& fellow) {
    if (change == Mesh::Change::profile) return;
    if (change == Mesh::Change::left && events_.size() >= max_events) {
      // An application that is this far behind is spared a visit that it has not heard of.
      const auto last =
          std::ranges::find(events_.rbegin(), events_.rend(), fellow.id, &Event::member);
      if (last != events_.rend() && last->kind == Event::Kind::joined) {
        events_.erase(std::next(last).base());
        return;
      }
    }
    events_.push_back(
        {change == Mesh::Change::left ? Event::Kind::left : Event::Kind::joined, fellow.id});
    changed_.notify();
  }

  Task<> note_message(NodeId from, std::string data) {
    while (unread_ >= max_unread) co_await changed_.wait();
    ++unread_;
    events_.push_back({Event::Kind::message, from, std::move(data)});
    changed_.notify();
  }

  std::deque<Event> events_;
  std::size_t unread_ = 0;
  Signal changed_;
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
  const auto& core = detail::NodeAccess::core(node);
  return detail::NodeCore::run_owned(
      core, CommunityState::join(core, std::string(name), std::string(secret), options));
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
  for (const auto& [id, fellow] : state_->fellowship->mesh.fellows())
    members.push_back({id, fellow->frames.stream().path()});
  return members;
}

std::vector<NodeId> Community::coordinators() const {
  std::vector<NodeId> ids;
  if (!state_) return ids;
  for (const detail::Contact& contact : state_->fellowship->registrar.coordinators())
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

void Community::leave() {
  if (state_) state_->fellowship->close();
}

}  // namespace warren
