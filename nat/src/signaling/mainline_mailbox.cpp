#include "nat/src/signaling/mainline_mailbox.hpp"

#include <algorithm>

#include <warren/mailbox.pb.h>

namespace warren::detail {
namespace {

// Items may expire after two hours, but the closest nodes change much sooner.
constexpr Duration outbox_renewal = 15min;
constexpr Duration answer_life = 30s;
constexpr std::size_t max_outbox_answers = 8;
constexpr std::size_t max_refusals_remembered = 16;
// A connect that has begun in the mailbox ends there, even if a home has been found since.
constexpr Duration mailbox_linger = 30s;
// The pause between polls is this fraction of the time waited: 1 s for two minutes, 10 s after 20.
constexpr int poll_slowdown = 120;
constexpr std::size_t nodes_per_poll = 2;

}  // namespace

MailboxItems::MailboxItems(MainlineClient& client, const NetworkKey& network, const NodeId& owner)
    : inbox(client, derive("warren inbox", {network.key(), owner.bytes()})),
      outbox(client, derive("warren outbox", {network.key(), owner.bytes()})) {}

Endpoint mainline_address(MainlineClient& client, const PacketMux& mux) {
  if (const Endpoint& seen = client.table().outside().endpoint)
    return {seen.address, mux.local().port};
  const auto own = std::ranges::find_if(mux.addresses(), &Address::is_v4);
  return own == mux.addresses().end() ? Endpoint{} : Endpoint{*own, mux.local().port};
}

Endpoint credible_address(std::string_view encoded, const Endpoint& own) {
  const Endpoint claimed = Endpoint::decode(encoded);
  return own && shareable(claimed, own.address) ? claimed : Endpoint{};
}

MainlineMailbox::MainlineMailbox(MainlineClient& client, Rpc& rpc, Homes& homes,
                                 SignalTransport& transport)
    : client_(client),
      runtime_(client.runtime()),
      rpc_(rpc),
      homes_(homes),
      transport_(transport),
      changed_(runtime_),
      tasks_(client.context()) {}

Task<bool> MainlineMailbox::listen() {
  if (client_.closed()) throw_aborted();
  if (!items_) {
    items_.emplace(client_, rpc_.self().network, rpc_.self().id);
    tasks_.spawn(keep_polling());
    tasks_.spawn(keep_publishing());
  }
  const std::size_t failures = failures_;
  while (needed() && !published_ && failures_ == failures)
    co_await changed_.wait(runtime_.now() + 1s);
  co_return !needed() || published_;
}

void MainlineMailbox::publish_homes(const std::vector<Contact>& homes) {
  std::vector<std::string> encoded;
  for (const Contact& home : homes) {
    const Contact shared = home.shared_with(mainline_address(client_, rpc_.mux()).address);
    if (std::ssize(encoded) < max_outbox_homes) encoded.push_back(shared.encode());
  }
  if (encoded == published_homes_) return;
  published_homes_ = std::move(encoded);
  publish_at_ = {};
  changed_.notify();
}

void MainlineMailbox::hurry() {
  const bool was_slow = poll_interval() > 1s;
  hurried_ = runtime_.now();
  if (was_slow && items_) items_->inbox.changed().notify();
}

void MainlineMailbox::close() {
  tasks_.cancel();
  items_.reset();
}

bool MainlineMailbox::needed() const {
  return homes_.contacts().empty() ||
         (last_signal_ != Time{} && runtime_.now() < last_signal_ + mailbox_linger);
}

Time MainlineMailbox::next_renewal() const {
  return needed() || !published_homes_.empty() ? runtime_.now() + outbox_renewal : never;
}

Duration MainlineMailbox::poll_interval() const {
  const Time now = runtime_.now();
  if (last_signal_ != Time{} && now < last_signal_ + fast_mailbox_time) return fastest_mailbox_poll;
  return std::clamp<Duration>((now - hurried_) / poll_slowdown, 1s, slowest_mailbox_poll);
}

Task<> MainlineMailbox::keep_polling() {
  MainlineItem& inbox = items_->inbox;
  for (;;) {
    while (!needed()) co_await homes_.changed().wait();
    hurried_ = runtime_.now();
    // What is there already may be hours old. A caller that still waits writes again.
    co_await inbox.read();
    std::int64_t seen = inbox.sequence();
    publish_at_ = {};
    changed_.notify();
    for (Time polled = runtime_.now(); needed();) {
      if (std::exchange(seen, inbox.sequence()) != inbox.sequence()) take_signal();
      if (runtime_.now() >= polled + poll_interval()) {
        polled = runtime_.now();
        inbox.poll(nodes_per_poll);
      }
      co_await inbox.changed().wait(polled + poll_interval());
    }
    published_ = false;
    if (published_homes_.empty()) publish_at_ = never;
  }
}

Task<> MainlineMailbox::keep_publishing() {
  // The lookup runs beside that of the inbox.
  if (needed()) items_->outbox.poll(MainlineReplicas::all);
  for (Duration retry = 1s;;) {
    while (runtime_.now() < publish_at_) co_await changed_.wait(publish_at_);
    publish_at_ = next_renewal();
    published_ = co_await items_->outbox.write(compose_outbox());
    retry = published_ ? 1s : std::min<Duration>(retry * 2, 30s);
    if (!published_) {
      ++failures_;
      publish_at_ = std::min(publish_at_, runtime_.now() + retry);
    }
    changed_.notify();
  }
}

std::string MainlineMailbox::compose_outbox() {
  wire::MainlineOutbox outbox;
  outbox.set_key(field_of(rpc_.self().keys.public_key()));
  if (!needed()) outbox.mutable_homes()->Add(published_homes_.begin(), published_homes_.end());
  for (const auto& [expires, box] : answers_) {
    if (expires <= runtime_.now()) break;
    outbox.add_answers(box);
    if (outbox.ByteSizeLong() > MainlineItem::max_size) outbox.mutable_answers()->RemoveLast();
  }
  return outbox.SerializeAsString();
}

void MainlineMailbox::take_signal() {
  const Self& self = rpc_.self();
  const std::optional<Bytes> plain = self.keys.open_sealed(bytes_of(items_->inbox.value()));
  wire::MainlineSignal signal;
  if (!plain || !signal.ParseFromString(field_of(*plain))) return;
  const auto sender = array_of<PublicKey>(signal.sender());
  const auto answer_key = array_of<Key>(signal.answer_key());
  const bool to_any = signal.instance() == 0;
  if (!sender || !answer_key || signal.sender_instance() == self.instance ||
      (!to_any && signal.instance() != self.instance)) {
    return;
  }
  const Endpoint own = mainline_address(client_, rpc_.mux());
  IncomingSignal arrival{
      .key = *sender,
      .address = credible_address(signal.address(), own),
      .own_address = own,
      .send_back = std::bind_front(&MainlineMailbox::answer, this, *answer_key, to_any)};
  if (!transport_.on_signal(std::move(arrival), *signal.mutable_signal())) return;
  const bool new_caller = poll_interval() != fastest_mailbox_poll;
  hurried_ = last_signal_ = runtime_.now();
  if (new_caller) on_caller();
}

void MainlineMailbox::answer(const Key& answer_key, bool to_any_instance, SealedAnswer answer) {
  // The instances of one ID share the outbox, and a refusal must not keep hiding another's answer.
  if (answer.refusal && to_any_instance) {
    if (std::ranges::count(refused_, answer_key) > 0) return;
    refused_.push_front(answer_key);
    if (refused_.size() > max_refusals_remembered) refused_.pop_back();
  }
  wire::MainlineAnswer message;
  message.set_address(mainline_address(client_, rpc_.mux()).encode());
  message.set_answer(std::move(answer.sealed));
  message.set_refusal(answer.refusal);
  answers_.emplace_front(runtime_.now() + answer_life,
                         make_box(answer_key, {}, message.SerializeAsString(), runtime_.random()));
  if (answers_.size() > max_outbox_answers) answers_.pop_back();
  publish_at_ = {};
  changed_.notify();
}

}  // namespace warren::detail
