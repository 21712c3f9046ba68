#include <algorithm>

#include <asio/read.hpp>
#include <asio/redirect_error.hpp>
#include <asio/use_awaitable.hpp>

#include "lib/services/mail/envelopes.hpp"
#include "lib/src/core/async_queue.hpp"
#include "lib/src/core/inbox.hpp"
#include "lib/src/core/service_host.hpp"
#include "lib/src/platform/file.hpp"
#include "lib/src/state/sqlite.hpp"
#include "lib/src/state/state_folder.hpp"

namespace warren {

using namespace detail;  // NOLINT(google-build-using-namespace)

namespace {

constexpr std::array mailbox_migrations = {"CREATE TABLE acknowledged (id BLOB UNIQUE NOT NULL)"};
// Mail that comes while the mailbox is open is pushed. This covers pushes that failed.
constexpr Duration mail_look_interval = 10min;
constexpr Duration mail_retry_interval = 20s;
constexpr Duration push_time_limit = 10s;
constexpr std::size_t max_pushes = 32;
// More stay with their holders until there is room.
constexpr std::size_t max_unread_messages = 1024;
// Far more than the holders of one ID keep in a week.
constexpr std::int64_t max_remembered_messages = 65536;

void remember_acknowledged(const std::filesystem::path& path, const mail::MessageId& id) {
  make_state_folder(path.parent_path());
  Database database(path, mailbox_migrations);
  database.transaction([&] {
    database.run("INSERT OR IGNORE INTO acknowledged VALUES (?)", {text_of(id)});
    database.run(
        "DELETE FROM acknowledged WHERE rowid <= (SELECT max(rowid) FROM acknowledged) - ?",
        {max_remembered_messages});
  });
}

}  // namespace

class mail::Mailbox::State {
 public:
  explicit State(Node& node) : host_(NodeAccess::host(node)), unread_(*host_->runtime) {
    if (host_->state.empty()) return;
    path_ = state_file(host_->state, "mail", host_->self.network, "db");
    if (!path_exists(path_)) return;
    Database(path_, mailbox_migrations)
        .run("SELECT id FROM acknowledged ORDER BY rowid", {}, [this](const Database::Row& row) {
          note(array_of<MessageId>(row.bytes(0)).value_or(MessageId{}), true);
        });
  }

  const std::shared_ptr<ServiceHost>& host() const { return host_; }

  static Task<> serve(std::shared_ptr<State> self, Listener listener) {
    const OnExit end([&self] { self->unread_.close(); });
    TaskGroup tasks(self->host_->tasks);
    tasks.spawn(keep_looking(self));
    for (;;) {
      Stream stream = co_await listener.accept();
      if (tasks.size() <= max_pushes) tasks.spawn(take_push_in_time(self, std::move(stream)));
    }
  }

  static Task<Message> receive(std::shared_ptr<State> self) {
    {
      const NodeLock lock(self->host_->serializer());
      // If the node closed at once, `serve` never began.
      if (self->host_->closing()) self->unread_.close();
    }
    co_return co_await self->unread_.pop();
  }

  static Task<std::vector<Message>> collect(std::shared_ptr<State> self) {
    co_await ServiceHost::run_owned(self->host_, look(self));
    const NodeLock lock(self->host_->serializer());
    const std::list<Message> all = std::exchange(self->unread_.items(), {});
    co_return std::vector<Message>(all.begin(), all.end());
  }

  static Task<> acknowledge(std::shared_ptr<State> self, MessageId id) {
    // Here first: if the receipt is then lost, the next look at the message makes another.
    self->note(id, true);
    if (!self->path_.empty()) {
      std::function<void()> remember = [path = self->path_, id] {
        remember_acknowledged(path, id);
      };
      co_await self->host_->runtime->offload(std::move(remember));
    }
    const ReplicaSet replicas = co_await self->host_->publisher().replicas(self->host_->self.id);
    const ReplicaSet::Tally tally = co_await replicas.store(self->receipt_for(id), max_item_life);
    require_stored(tally);
  }

 private:
  static Task<> keep_looking(std::shared_ptr<State> self) {
    ServiceHost& host = *self->host_;
    for (bool key_published = false;;) {
      Duration pause = mail_look_interval;
      try {
        // Reachable first, so that no message falls between the look and the pushes.
        co_await host.network().joined();
        co_await look(self);
        if (!key_published) {
          ReplicaSet replicas = co_await host.publisher().replicas(host.self.id);
          co_await host.publisher().publish(
              std::move(replicas), Item::of_key(host.self.keys.public_key(), host.self.network),
              max_item_life);
        }
        key_published = true;
      } catch (const std::system_error& error) {
        if (is_aborted(error)) throw;
        pause = mail_retry_interval;
      }
      co_await sleep(*host.runtime, pause);
    }
  }

  static Task<> look(std::shared_ptr<State> self) {
    const ReplicaSet replicas = co_await self->host_->publisher().replicas(self->host_->self.id);
    const std::vector<Item> items = co_await replicas.fetch(ItemKind::mail);
    std::vector<Message> messages;
    for (const Item& item : items) {
      std::optional<Message> message = open_mail(self->host_->self, item);
      const auto known = self->known_.find(item.slot());
      // What is unreadable, or done with, must not keep its place in the box.
      if (!message || (known != self->known_.end() && known->second)) {
        co_await replicas.store(self->receipt_for(item.slot()), max_item_life);
      } else {
        messages.push_back(std::move(*message));
      }
    }
    std::ranges::sort(messages, {},
                      [](const Message& message) { return std::pair(message.sent, message.id); });
    for (Message& message : messages) self->offer(std::move(message));
  }

  static Task<> take_push_in_time(std::shared_ptr<State> self, Stream stream) {
    TaskGroup push(self->host_->tasks);
    push.spawn(take_push(self, std::move(stream)));
    co_await push.ended().wait(self->host_->runtime->now() + push_time_limit);
  }

  static Task<> take_push(std::shared_ptr<State> self, Stream stream) {
    std::string bytes(max_datagram_size, '\0');
    std::error_code error;
    bytes.resize(co_await asio::async_read(stream, asio::buffer(bytes),
                                           asio::redirect_error(asio::use_awaitable, error)));
    const std::optional<Item> item = Item::check(bytes, self->host_->self.network);
    std::optional<Message> message = item ? open_mail(self->host_->self, *item) : std::nullopt;
    if (message && self->offer(std::move(*message)))
      co_await stream.async_write_some(asio::buffer("", 1), asio::use_awaitable);
  }

  /// False if there is no room for it.
  bool offer(Message message) {
    if (known_.contains(message.id)) return true;
    if (unread_.size() >= max_unread_messages) return false;
    note(message.id, false);
    unread_.push(std::move(message));
    return true;
  }

  void note(const MessageId& id, bool acknowledged) {
    if (known_.insert_or_assign(id, acknowledged).second) known_order_.push_back(id);
    if (std::cmp_less_equal(known_order_.size(), max_remembered_messages)) return;
    known_.erase(known_order_.front());
    known_order_.pop_front();
  }

  Item receipt_for(const MessageId& id) const {
    return Item::sign(ItemKind::receipt, id, 0, {}, host_->self.keys, host_->self.network);
  }

  std::shared_ptr<ServiceHost> host_;
  std::filesystem::path path_;
  AsyncQueue<Message> unread_;
  /// Messages that were taken in, and whether each is acknowledged.
  std::map<MessageId, bool> known_;
  std::deque<MessageId> known_order_;
};

mail::Mailbox::Mailbox(Node& node) {
  const std::shared_ptr<ServiceHost> host = NodeAccess::host(node);
  // Outside the lock, because it reads a file.
  state_ = share_locked(host->serializer(), std::make_unique<State>(node));
  const NodeLock lock(host->serializer());
  background_ = host->publisher().run_while_held(State::serve(state_, node.listen(mail_service)));
}

const std::shared_ptr<mail::Mailbox::State>& mail::Mailbox::state() const {
  if (!state_) throw_empty("mailbox");
  return state_;
}

bool mail::Mailbox::is_open() const {
  if (!state_) return false;
  const NodeLock lock(state_->host()->serializer());
  return !state_->host()->closing();
}

asio::awaitable<mail::Message> mail::Mailbox::receive() { return State::receive(state()); }

asio::awaitable<std::vector<mail::Message>> mail::Mailbox::collect() {
  return State::collect(state());
}

asio::awaitable<void> mail::Mailbox::acknowledge(const MessageId& id) {
  return ServiceHost::run_owned(state()->host(), State::acknowledge(state(), id));
}

}  // namespace warren
