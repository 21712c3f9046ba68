// The end that is given a code: it finds the maker, and makes the one attempt.
#include <deque>

#include <warren/pairing.hpp>

#include "lib/services/pairing/handshake.hpp"
#include "nat/src/network/overlay_network.hpp"

namespace warren {
namespace detail {
namespace {

// The maker prints its code before it has published it.
constexpr Duration maker_wait = 10s;
constexpr Duration maker_poll_interval = 700ms;
// After that long with no maker, the other periods are tried too.
constexpr Duration own_period_head_start = 3s;
constexpr Duration lan_maker_wait = 2s;
constexpr Duration lan_maker_interval = 300ms;
constexpr std::size_t max_makers_tried = 8;

/// Looks for a code's maker on the LAN, in the overlay and in Mainline at once. Whatever it finds
/// is only a claim.
class MakerSearch {
 public:
  MakerSearch(ServiceHost& host, const PairingCode& code)
      : host_(host),
        network_(host.overlay_network("a code")),
        code_(code),
        changed_(*host.runtime),
        tasks_(host.tasks) {
    tasks_.spawn(search_period(code_period(host.runtime->wall_clock().count()), true));
  }

  void search_lan(const Rendezvous& timeless) {
    tasks_.spawn(ask_lan(timeless.place(host_.self.network)));
  }

  /// The next node to try, or none when the search has ended.
  Task<std::optional<NodeId>> next() {
    // Once some node has claimed the code, its maker has had the time to publish it.
    const auto looking = [this] { return tasks_.size() > 0 && (tried_ == 0 || !looked_once_); };
    while (tried_ == found_.size() && looking())
      co_await changed_.wait(host_.runtime->now() + 100ms);
    if (tried_ == found_.size()) co_return std::nullopt;
    co_return found_[tried_++];
  }

  /// Why there is no more.
  std::system_error failure() const {
    if (status_ == CodeStatus::used) return {Error::code_not_found, "it has been used"};
    if (status_ == CodeStatus::expired) return {Error::code_not_found, "it has expired"};
    if (!found_.empty())
      return {Error::code_not_found, "it has been used or has expired, or its maker has stopped"};
    if (!entered_) return {Error::bootstrap_failed, network_.trouble()};
    return {Error::code_not_found, "nobody waits with it"};
  }

 private:
  void add(const NodeId& maker) {
    if (found_.size() == max_makers_tried || std::ranges::count(found_, maker) > 0) return;
    found_.push_back(maker);
    changed_.notify();
  }

  Task<> ask_lan(NodeId place) {
    std::vector<NodeId> heard;
    // A frame outlives its cancellation by a turn, so the callback must not use the search.
    LocalDiscovery::Query query(network_.discovery, [&heard, &network = host_.self.network](
                                                        const PublicKey& key, const Route& from) {
      const std::optional<NodeId> id = network.admit(key);
      if (id && from.remote.address.scope() == Scope::local && heard.size() < max_makers_tried)
        heard.push_back(*id);
    });
    Runtime& runtime = *host_.runtime;
    for (const Time limit = runtime.now() + lan_maker_wait;
         runtime.now() < limit && query.seek(place);) {
      for (const Time again = runtime.now() + lan_maker_interval; runtime.now() < again;) {
        co_await sleep(runtime, 20ms);
        for (const NodeId& id : std::exchange(heard, {})) add(id);
      }
    }
  }

  /// The own period is read again and again, and the others once.
  Task<> search_period(std::int64_t period, bool own) {
    network_.membership.start();
    const Rendezvous rendezvous = co_await Rendezvous::stretch(host_, code_, period);
    tasks_.spawn(watch(rendezvous, own));
    if (!own) co_return;
    entered_ = co_await network_.entered();
    if (!entered_) co_return;
    const std::int64_t agreed = code_period(network_.overlay.clock_seconds());
    if (agreed != period) co_await search_period(agreed, false);
    co_await sleep(*host_.runtime, own_period_head_start);
    for (const std::int64_t other : other_code_periods(period)) {
      if (!found_.empty()) break;
      if (other != agreed) co_await search_period(other, false);
    }
  }

  Task<> watch(Rendezvous rendezvous, bool own) {
    std::optional<MainlineItem> item;
    if (network_.mainline) item.emplace(network_.mainline->client, rendezvous.mainline_secret());
    Runtime& runtime = *host_.runtime;
    for (Time limit = never; runtime.now() < limit;) {
      if (item) co_await read_mainline(*item);
      const bool entered = co_await network_.entered();
      if (entered) co_await read_overlay(rendezvous);
      if (own) looked_once_ = true;
      if (!own || !entered || !found_.empty()) break;
      limit = std::min(limit, runtime.now() + maker_wait);
      co_await sleep(runtime, maker_poll_interval);
    }
  }

  Task<> read_mainline(MainlineItem& item) {
    item.poll(mainline_replicas / 2);
    co_await item.settle();
    ByteReader reader(bytes_of(item.value()));
    const auto status = reader.integer<CodeStatus>();
    const NodeId maker(reader.array<NodeId::Bytes>());
    if (!reader.ok()) co_return;
    status_ = status;
    if (status == CodeStatus::waiting) {
      add(maker);
      co_return;
    }
    tried_ = found_.size();
    tasks_.cancel();
  }

  Task<> read_overlay(Rendezvous rendezvous) {
    if (!network_.has_relays() && !network_.rpc().router()) co_return;
    try {
      const ReplicaSet replicas =
          co_await network_.replicas(rendezvous.place(host_.self.network), code_replicas);
      const std::vector<Item> items = co_await replicas.fetch(ItemKind::announcement);
      for (const Item& item : items) add(item.signer_id());
    } catch (const std::system_error& error) {
      if (is_aborted(error)) throw;
    }
  }

  ServiceHost& host_;
  OverlayNetwork& network_;
  PairingCode code_;
  std::vector<NodeId> found_;
  std::size_t tried_ = 0;
  CodeStatus status_ = CodeStatus::waiting;
  bool entered_ = false;
  bool looked_once_ = false;
  AsyncEvent changed_;
  TaskGroup tasks_;
};

Task<Stream> redeem_code(ServiceHost& host, std::string text) {
  const PairingCode code = PairingCode::parse(text);
  MakerSearch search(host, code);
  const Rendezvous timeless = co_await Rendezvous::stretch(host, code, 0);
  search.search_lan(timeless);
  std::optional<std::system_error> unreachable;
  for (;;) {
    const std::optional<NodeId> maker = co_await search.next();
    if (!maker) throw unreachable.value_or(search.failure());
    std::optional<CodeHandshake> handshake;
    try {
      Stream stream = co_await host.connect(*maker, timeless.service(*maker), 0);
      handshake.emplace(host, code, timeless, std::move(stream));
      const bool right = co_await handshake->redeem();
      if (!right) break;
      co_return handshake->release();
    } catch (const std::system_error& error) {
      const std::error_code cause = error.code();
      if (cause == Error::no_direct_path || cause == Error::peer_unreachable ||
          cause == Error::limit_reached)
        unreachable = error;
    }
    co_await cancellation_point();
    if (handshake && handshake->attempted())
      throw std::system_error(Error::code_not_found,
                              "its one attempt was broken off, perhaps as another came first");
  }
  throw std::system_error(Error::authentication_failed,
                          "the code is wrong, and its one attempt is spent");
}

}  // namespace
}  // namespace detail

asio::awaitable<Stream> pairing::redeem(Node& node, std::string_view code) {
  return detail::run_on(node, detail::redeem_code, std::string(code));
}

}  // namespace warren
