#include <algorithm>

#include <warren/dht/shelf_service.hpp>
#include <warren/shelf.pb.h>

namespace warren::detail {
namespace {

constexpr Duration hand_on_interval = 45s;
// A router that was restarted may have lost what it was told.
constexpr int rounds_per_retelling = 40;
// Past the closest, so that an item does not shuttle while contacts flicker.
constexpr std::size_t spare_holders = 4;
// A node that doubts its closest routers has homes beyond the holders, which must hand its key on.
constexpr std::size_t key_keepers = 2 * bucket_size;
constexpr std::size_t max_fingerprints = 128;
// Anyone can replay an announcement's bytes, so only its signer may bring it, and not for long.
constexpr std::chrono::seconds max_announcement_life = 15min;

std::uint32_t short_name(const NodeId& id) { return load<std::uint32_t>(id.bytes().data() + 16); }

}  // namespace

bool add_if_it_fits(wire::Items& message, const Item& item, Duration life) {
  // The tags and lengths of an entry, and of `more`.
  if (message.ByteSizeLong() + item.encoded().size() + 12 > Envelope::max_body) return false;
  wire::Items::Entry& entry = *message.add_entries();
  entry.set_item(item.encoded());
  entry.set_seconds(static_cast<std::uint32_t>(std::max<Duration>(life, 0s) / 1s));
  return true;
}

ShelfService::ShelfService(Overlay& overlay, Shelf::Limits limits)
    : overlay_(overlay), shelf_(limits), tasks_(overlay.context()) {
  Rpc& rpc = overlay.rpc();
  rpc.serve<wire::Items>(Method::store, Rpc::Effect::changes_state,
                         std::bind_front(&ShelfService::on_store, this));
  rpc.serve<wire::Fetch>(Method::fetch, Rpc::Effect::none,
                         [this, &rpc](const Caller& caller, const wire::Fetch& request) {
                           rpc.reply(caller, page(request));
                         });
  rpc.serve<wire::Fingerprints>(
      Method::have, Rpc::Effect::none,
      [this, &rpc](const Caller& caller, const wire::Fingerprints& offered) {
        wire::Fingerprints lacking;
        for (const std::uint64_t fingerprint : offered.fingerprints()) {
          if (!shelf_.has(fingerprint)) lacking.add_fingerprints(fingerprint);
        }
        rpc.reply(caller, lacking.SerializeAsString());
      });
}

Shelf::Verdict ShelfService::keep(Item item, std::chrono::seconds life, const NodeId& from) {
  const bool announcement = item.kind() == ItemKind::announcement;
  if (announcement && item.signer_id() != from) return Shelf::Verdict::invalid;
  if (closed_) return Shelf::Verdict::no_room;
  if (tasks_.size() == 0) tasks_.spawn(keep_handing_on());
  return shelf_.put(std::move(item),
                    overlay_.runtime().now() +
                        std::min(life, announcement ? max_announcement_life : max_item_life),
                    from);
}

void ShelfService::keep_key(const PublicKey& key) {
  const Self& self = overlay_.self();
  Item item = Item::of_key(key, self.network);
  const std::vector<Contact> closest = overlay_.closest(item.place(), key_keepers);
  if (closest.size() < key_keepers || closer(item.place(), self.id, closest.back().id))
    keep(std::move(item), max_item_life, self.id);
}

std::string ShelfService::page(const wire::Fetch& request) {
  const NodeId place(array_of<NodeId::Bytes>(request.place()).value_or(NodeId::Bytes{}));
  const Shelf::Position start(place, array_of<Key>(request.slot()).value_or(Key{}));
  const Time now = overlay_.runtime().now();
  auto& entries = shelf_.entries();
  wire::Items answer;
  for (auto it = request.exact() ? entries.lower_bound(start) : entries.upper_bound(start);
       it != entries.end() && it->first.first == place && !answer.more() &&
       (!request.exact() || it->first == start);
       ++it) {
    const Shelf::Entry& entry = it->second;
    if (static_cast<int>(entry.item.kind()) != request.kind() || entry.expires <= now) continue;
    answer.set_more(!add_if_it_fits(answer, entry.item, entry.expires - now));
  }
  return answer.SerializeAsString();
}

void ShelfService::close() {
  closed_ = true;
  tasks_.cancel();
}

void ShelfService::on_store(const Caller& caller, const wire::Items& request) {
  wire::Stored answer;
  bool must_last = false;
  for (const wire::Items::Entry& entry : request.entries()) {
    std::optional<Item> item = Item::check(entry.item(), overlay_.self().network);
    must_last = must_last ||
                (item && item->kind() != ItemKind::announcement && item->kind() != ItemKind::key);
    const Shelf::Verdict verdict =
        item ? keep(std::move(*item), std::chrono::seconds(entry.seconds()), caller.id)
             : Shelf::Verdict::invalid;
    answer.mutable_verdicts()->push_back(static_cast<char>(verdict));
  }
  const auto respond = [&rpc = overlay_.rpc(), caller,
                        body = answer.SerializeAsString()](bool durable) {
    durable ? rpc.reply(caller, body) : rpc.refuse(caller, Error::limit_reached);
  };
  must_last ? when_durable(respond) : respond(true);
}

Task<> ShelfService::keep_handing_on() {
  Runtime& runtime = overlay_.runtime();
  for (int round = 1;; ++round) {
    co_await sleep(
        runtime, hand_on_interval / 2 + Duration(runtime.random().below(hand_on_interval.count())));
    shelf_.expire(runtime.now());
    if (shelf_.entries().empty()) co_return;
    if (round % rounds_per_retelling == 0) {
      for (auto& [position, entry] : shelf_.entries()) entry.told.clear();
    }
    TaskGroup deliveries(overlay_.context());
    for (Parcel& parcel : plan_parcels()) deliveries.spawn(hand_on(std::move(parcel)));
    co_await deliveries.join();
  }
}

/// A holder is near the places of its items, so its own table knows who else should hold them.
std::vector<ShelfService::Parcel> ShelfService::plan_parcels() {
  const NodeId& self = overlay_.self().id;
  std::map<NodeId, Parcel> parcels;
  std::vector<Shelf::Position> handed_over;
  for (auto& [position, entry] : shelf_.entries()) {
    if (entry.item.kind() == ItemKind::announcement) continue;
    std::vector<Contact> closest = overlay_.closest(position.first, replica_count + spare_holders);
    const bool outside = closest.size() == replica_count + spare_holders &&
                         closer(position.first, closest.back().id, self);
    closest.resize(std::min(closest.size(), replica_count));
    std::vector<std::uint32_t> told;
    for (const Contact& holder : closest) {
      if (std::ranges::count(entry.told, short_name(holder.id)) > 0) {
        told.push_back(short_name(holder.id));
      } else {
        parcels.try_emplace(holder.id, Parcel{holder}).first->second.positions.push_back(position);
      }
    }
    if (outside && told.size() == replica_count && !entry.refused) handed_over.push_back(position);
    entry.told = std::move(told);
  }
  for (const Shelf::Position& position : handed_over) shelf_.erase(position);
  std::vector<Parcel> list;
  list.reserve(parcels.size());
  for (auto& [id, parcel] : parcels) list.push_back(std::move(parcel));
  return list;
}

/// Asks first, since the other holders offer the same items.
Task<> ShelfService::hand_on(Parcel parcel) {
  const std::optional<Route> route = overlay_.route_to(parcel.to);
  for (std::span<const Shelf::Position> rest = parcel.positions; route && !rest.empty();) {
    const auto batch = rest.first(std::min(rest.size(), max_fingerprints));
    rest = rest.subspan(batch.size());
    wire::Fingerprints message;
    for (const Shelf::Position& position : batch) {
      if (const Shelf::Entry* entry = shelf_.find(position))
        message.add_fingerprints(entry->item.fingerprint());
    }
    Call call(parcel.to.key, *route, Method::have, message.SerializeAsString());
    const Reply reply = co_await overlay_.rpc().call(std::move(call));
    overlay_.note(parcel.to, *route, reply);
    if (!reply.read(message)) co_return;

    std::vector<Shelf::Position> wanted;
    for (const Shelf::Position& position : batch) {
      Shelf::Entry* entry = shelf_.find(position);
      if (entry == nullptr) continue;
      if (std::ranges::count(message.fingerprints(), entry->item.fingerprint()) > 0) {
        wanted.push_back(position);
      } else {
        entry->told.push_back(short_name(parcel.to.id));
      }
    }
    const bool answered = co_await send_items(parcel.to, *route, std::move(wanted));
    if (!answered) co_return;
  }
}

Task<bool> ShelfService::send_items(Contact to, Route route,
                                    std::vector<Shelf::Position> positions) {
  while (!positions.empty()) {
    wire::Items message;
    std::vector<Shelf::Position> sent;
    for (; !positions.empty(); positions.pop_back()) {
      const Shelf::Entry* entry = shelf_.find(positions.back());
      if (entry == nullptr) continue;
      if (!add_if_it_fits(message, entry->item, entry->expires - overlay_.runtime().now())) break;
      sent.push_back(positions.back());
    }
    Call call(to.key, route, Method::store, message.SerializeAsString());
    const Reply reply = co_await overlay_.rpc().call(std::move(call));
    wire::Stored answer;
    if (!reply.read(answer) || answer.verdicts().size() != sent.size()) co_return false;
    for (std::size_t i = 0; i < sent.size(); ++i) {
      Shelf::Entry* entry = shelf_.find(sent[i]);
      if (entry == nullptr) continue;
      entry->told.push_back(short_name(to.id));
      entry->refused = entry->refused ||
                       static_cast<Shelf::Verdict>(answer.verdicts()[i]) >= Shelf::Verdict::no_room;
    }
  }
  co_return true;
}

}  // namespace warren::detail
