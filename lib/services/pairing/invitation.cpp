// The end that makes a code: it publishes the code's slot, and judges the one attempt.
#include <asio/error.hpp>

#include <warren/pairing.hpp>

#include "lib/services/pairing/handshake.hpp"
#include "lib/src/core/services.hpp"
#include "nat/src/network/overlay_network.hpp"

namespace warren {
namespace detail {
namespace {

constexpr std::size_t max_code_handshakes = 8;
constexpr Duration code_renewal = 4min;
constexpr std::chrono::seconds code_announcement_life = 10min;
// By then the redeemer has been through its rounds of punching.
constexpr Duration redeemer_path_time_limit = 20s;
// For telling Mainline that the code has ended, before a program that then exits is told.
constexpr Duration code_withdrawal_time = 1s;

}  // namespace

class InvitationState : public std::enable_shared_from_this<InvitationState> {
 public:
  static Task<pairing::Invitation> make(ServiceHost& host, std::chrono::seconds lifetime) {
    if (lifetime < 1s || lifetime > 24h)
      throw std::system_error(make_error_code(asio::error::invalid_argument),
                              "a code lasts 1 s to 24 h");
    host.overlay_network("a code").membership.start();
    const PairingCode code = PairingCode::generate(host.runtime->random());
    const Rendezvous timeless = co_await Rendezvous::stretch(host, code, 0);
    pairing::Invitation invitation;
    invitation.state_ = make_locked<InvitationState>(host.serializer(), host, code, timeless);
    invitation.state_->start(lifetime);
    co_return invitation;
  }

  InvitationState(ServiceHost& host, const PairingCode& code, const Rendezvous& timeless)
      : host_(host.shared_from_this()),
        runtime_(*host.runtime),
        network_(host.overlay_network()),
        code_(code),
        timeless_(timeless),
        service_(host_, ServiceKind::streams, timeless.service(host.self.id)),
        expiry_(runtime_.timers(), [this] { expire(); }),
        no_path_(runtime_.timers(),
                 [this] {
                   warn({Error::no_direct_path, "a redeemer was heard, but no path to it works"});
                 }),
        changed_(runtime_),
        tasks_(host.tasks),
        publishing_(host.tasks, &tasks_),
        handshakes_(host.tasks, &tasks_) {}

  const PairingCode& code() const { return code_; }

  static Task<Stream> accept(std::shared_ptr<InvitationState> self) {
    if (!self) throw_aborted();
    NodeLock lock(self->host_->serializer());
    while (!self->closed_ && !self->ended_ && !self->warning_) co_await self->changed_.wait(lock);
    if (self->closed_) throw_aborted();
    if (!self->ended_) throw std::system_error(*std::exchange(self->warning_, std::nullopt));
    if (!self->stream_) throw std::system_error(*self->failure_);
    co_return *std::exchange(self->stream_, std::nullopt);
  }

  bool is_open() const {
    const NodeLock lock(host_->serializer());
    return !spent_;
  }

  void close() {
    const NodeLock lock(host_->serializer());
    if (std::exchange(closed_, true)) return;
    stop_waiting();
    tasks_.cancel();
    item_.reset();
    host_->closers.erase(timeless_.key());
    changed_.notify();
  }

 private:
  void start(std::chrono::seconds lifetime) {
    host_->closers[timeless_.key()] = [this] { close(); };
    network_.discovery.aliases.insert(timeless_.place(host_->self.network));
    service_.on_offer = [this] {
      no_path_.set_if_earlier(runtime_.now() + redeemer_path_time_limit);
    };
    expiry_.set(runtime_.now() + lifetime);
    publishing_.spawn(publish(shared_from_this()));
    tasks_.spawn(accept_all(shared_from_this()));
  }

  void stop_waiting() {
    spent_ = true;
    expiry_.cancel();
    no_path_.cancel();
    publishing_.cancel();
    service_.close();
    network_.discovery.aliases.erase(timeless_.place(host_->self.network));
  }

  void warn(const std::system_error& warning) {
    warning_ = warning;
    changed_.notify();
  }

  void expire() {
    stop_waiting();
    failure_.emplace(make_error_code(asio::error::timed_out), "the code has expired");
    tasks_.spawn(withdraw(shared_from_this(), CodeStatus::expired));
  }

  std::string item_value(CodeStatus status) const {
    return field_of(encode(status)) + field_of(host_->self.id.bytes());
  }

  static Task<> publish(std::shared_ptr<InvitationState> self) {
    ServiceHost& host = *self->host_;
    OverlayNetwork& network = self->network_;
    const auto period = [&network] { return code_period(network.overlay.clock_seconds()); };
    const std::int64_t own_period = period();
    Rendezvous rendezvous = co_await Rendezvous::stretch(host, self->code_, own_period);
    co_await network.entered();
    // The routers may have corrected this host's clock.
    if (period() != own_period)
      rendezvous = co_await Rendezvous::stretch(host, self->code_, period());
    if (network.mainline) {
      self->item_ =
          std::make_shared<MainlineItem>(network.mainline->client, rendezvous.mainline_secret());
      self->item_->poll(0);
    }
    co_await join(self);
    if (self->item_) self->publishing_.spawn(keep_in_mainline(self));
    self->publishing_.spawn(keep_in_overlay(self, rendezvous));
  }

  static Task<> join(std::shared_ptr<InvitationState> self) {
    for (Duration pause = 1s;; pause = std::min<Duration>(pause * 2, 20s)) {
      try {
        co_await self->network_.joined();
        co_return;
      } catch (const std::system_error& error) {
        if (is_aborted(error)) throw;
        if (pause == 1s) self->warn(error);
      }
      co_await sleep(self->runtime_, pause);
    }
  }

  static Task<> keep_in_mainline(std::shared_ptr<InvitationState> self) {
    const std::shared_ptr<MainlineItem> item = self->item_;
    for (Duration retry = 500ms;; retry = std::min<Duration>(retry * 2, 10s)) {
      const bool stored = co_await item->write(self->item_value(CodeStatus::waiting));
      co_await sleep(self->runtime_, stored ? code_renewal : retry);
    }
  }

  static Task<> keep_in_overlay(std::shared_ptr<InvitationState> self, Rendezvous rendezvous) {
    OverlayNetwork& network = self->network_;
    const Item item = Item::sign(ItemKind::announcement, rendezvous.subject(), last_topic_level, {},
                                 network.self().keys, network.self().network);
    for (Duration retry = 1s;; retry = std::min(retry * 2, code_renewal)) {
      while (!network.has_relays() && !network.rpc().router())
        co_await network.overlay.grew().wait();
      const ReplicaSet replicas = co_await network.replicas(item.place(), code_replicas);
      const ReplicaSet::Tally tally = co_await replicas.store(item, code_announcement_life);
      co_await sleep(self->runtime_, tally.kept > 0 ? code_renewal : retry);
    }
  }

  /// Later redeemers then hear at once what became of the code.
  static Task<> withdraw(std::shared_ptr<InvitationState> self, CodeStatus status) {
    TaskGroup writing(self->host_->tasks, &self->tasks_);
    if (self->item_)
      writing.spawn(write_status(std::exchange(self->item_, nullptr), self->item_value(status)));
    if (!self->stream_ && writing.size() > 0)
      co_await writing.ended().wait(self->runtime_.now() + code_withdrawal_time);
    self->ended_ = true;
    self->changed_.notify();
    co_await writing.join();
  }

  static Task<> write_status(std::shared_ptr<MainlineItem> item, std::string value) {
    co_await item->write(std::move(value));
  }

  static Task<> accept_all(std::shared_ptr<InvitationState> self) {
    for (;;) {
      Stream stream = co_await self->service_.streams()->pop();
      self->no_path_.cancel();
      if (self->handshakes_.size() < max_code_handshakes) {
        self->handshakes_.spawn(judge(self, std::move(stream)));
      } else {
        stream.abort();
      }
    }
  }

  static Task<> judge(std::shared_ptr<InvitationState> self, Stream stream) {
    const std::string redeemer = stream.peer().to_string();
    CodeHandshake handshake(*self->host_, self->code_, self->timeless_, std::move(stream));
    const bool right = co_await handshake.hear_attempt();
    if (self->spent_) co_return;
    self->stop_waiting();
    self->failure_.emplace(Error::authentication_failed,
                           redeemer + " tried a wrong code, which has spent it");
    try {
      co_await handshake.answer(right);
      if (right) {
        self->stream_ = handshake.release();
        self->failure_.emplace(Error::code_not_found, "the code has been used");
      }
    } catch (const std::system_error& error) {
      if (right) self->failure_ = error;
    }
    co_await withdraw(self, CodeStatus::used);
  }

  std::shared_ptr<ServiceHost> host_;
  Runtime& runtime_;
  OverlayNetwork& network_;
  PairingCode code_;
  Rendezvous timeless_;
  Service service_;
  std::shared_ptr<MainlineItem> item_;
  Timer expiry_;
  Timer no_path_;
  /// No further attempt is heard.
  bool spent_ = false;
  /// `accept` gives `stream_` once, if there is one, and otherwise throws `failure_`.
  bool ended_ = false;
  bool closed_ = false;
  std::optional<Stream> stream_;
  std::optional<std::system_error> failure_;
  std::optional<std::system_error> warning_;
  AsyncEvent changed_;
  TaskGroup tasks_;
  TaskGroup publishing_;
  TaskGroup handshakes_;
};

}  // namespace detail

pairing::Invitation& pairing::Invitation::operator=(Invitation&& other) noexcept {
  Invitation old;
  old.state_ = std::exchange(state_, std::exchange(other.state_, nullptr));
  return *this;
}

pairing::Invitation::~Invitation() {
  if (state_) state_->close();
}

bool pairing::Invitation::is_open() const { return state_ && state_->is_open(); }

std::string pairing::Invitation::code() const { return state_ ? state_->code().to_string() : ""; }

asio::awaitable<Stream> pairing::Invitation::accept() {
  return detail::InvitationState::accept(state_);
}

asio::awaitable<pairing::Invitation> pairing::invite(Node& node, std::chrono::seconds lifetime) {
  return detail::run_on(node, detail::InvitationState::make, lifetime);
}

}  // namespace warren
