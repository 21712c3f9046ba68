#include "dht/src/storage/storage_service.hpp"

#include <algorithm>

#include <warren/storage.pb.h>

namespace warren::detail {
namespace {

constexpr Duration hand_on_interval = 45s;
// A router that was restarted may have lost what it was told.
constexpr int rounds_per_retelling = 40;
// Past the closest, so that an item does not shuttle while contacts flicker.
constexpr std::size_t spare_replicas = 4;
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

StorageService::StorageService(Overlay& overlay, RecordStore::Limits limits)
    : overlay_(overlay), record_store_(limits), tasks_(overlay.context()) {
  Rpc& rpc = overlay.rpc();
  rpc.serve<wire::Items>(Method::store, Rpc::Effect::changes_state,
                         std::bind_front(&StorageService::on_store, this));
  rpc.serve<wire::Fetch>(Method::fetch, Rpc::Effect::none,
                         [this, &rpc](const Caller& caller, const wire::Fetch& request) {
                           rpc.reply(caller, page(request));
                         });
  rpc.serve<wire::Fingerprints>(
      Method::have, Rpc::Effect::none,
      [this, &rpc](const Caller& caller, const wire::Fingerprints& offered) {
        wire::Fingerprints lacking;
        for (const std::uint64_t fingerprint : offered.fingerprints()) {
          if (!record_store_.has(fingerprint)) lacking.add_fingerprints(fingerprint);
        }
        rpc.reply(caller, lacking.SerializeAsString());
      });
}

RecordStore::Verdict StorageService::keep(Item item, std::chrono::seconds life,
                                          const NodeId& from) {
  const bool announcement = item.kind() == ItemKind::announcement;
  if (announcement && item.signer_id() != from) return RecordStore::Verdict::invalid;
  if (closed_) return RecordStore::Verdict::no_room;
  if (tasks_.size() == 0) tasks_.spawn(keep_handing_on());
  return record_store_.put(std::move(item),
                           overlay_.runtime().now() +
                               std::min(life, announcement ? max_announcement_life : max_item_life),
                           from);
}

void StorageService::keep_key(const PublicKey& key) {
  const Self& self = overlay_.self();
  Item item = Item::of_key(key, self.network);
  const std::vector<Contact> closest = overlay_.closest(item.place(), key_keepers);
  if (closest.size() < key_keepers || closer(item.place(), self.id, closest.back().id))
    keep(std::move(item), max_item_life, self.id);
}

std::string StorageService::page(const wire::Fetch& request) {
  const NodeId place(array_of<NodeId::Bytes>(request.place()).value_or(NodeId::Bytes{}));
  const RecordStore::Position start(place, array_of<Key>(request.slot()).value_or(Key{}));
  const Time now = overlay_.runtime().now();
  auto& entries = record_store_.entries();
  wire::Items answer;
  for (auto it = request.exact() ? entries.lower_bound(start) : entries.upper_bound(start);
       it != entries.end() && it->first.first == place && !answer.more() &&
       (!request.exact() || it->first == start);
       ++it) {
    const RecordStore::Entry& entry = it->second;
    if (static_cast<int>(entry.item.kind()) != request.kind() || entry.expires <= now) continue;
    answer.set_more(!add_if_it_fits(answer, entry.item, entry.expires - now));
  }
  return answer.SerializeAsString();
}

void StorageService::close() {
  closed_ = true;
  tasks_.cancel();
}

void StorageService::on_store(const Caller& caller, const wire::Items& request) {
  wire::Stored answer;
  bool must_last = false;
  for (const wire::Items::Entry& entry : request.entries()) {
    std::optional<Item> item = Item::check(entry.item(), overlay_.self().network);
    must_last = must_last ||
                (item && item->kind() != ItemKind::announcement && item->kind() != ItemKind::key);
    const RecordStore::Verdict verdict =
        item ? keep(std::move(*item), std::chrono::seconds(entry.seconds()), caller.id)
             : RecordStore::Verdict::invalid;
    answer.mutable_verdicts()->push_back(static_cast<char>(verdict));
  }
  const auto respond = [&rpc = overlay_.rpc(), caller,
                        body = answer.SerializeAsString()](bool durable) {
    durable ? rpc.reply(caller, body) : rpc.refuse(caller, Error::limit_reached);
  };
  must_last ? when_durable(respond) : respond(true);
}

Task<> StorageService::keep_handing_on() {
  Runtime& runtime = overlay_.runtime();
  for (int round = 1;; ++round) {
    co_await sleep(
        runtime, hand_on_interval / 2 + Duration(runtime.random().below(hand_on_interval.count())));
    record_store_.expire(runtime.now());
    if (record_store_.entries().empty()) co_return;
    if (round % rounds_per_retelling == 0) {
      for (auto& [position, entry] : record_store_.entries()) entry.told.clear();
    }
    TaskGroup deliveries(overlay_.context());
    for (Handover& handover : plan_handovers()) deliveries.spawn(hand_on(std::move(handover)));
    co_await deliveries.join();
  }
}

/// A holder is near the places of its items, so its own table knows who else should hold them.
std::vector<StorageService::Handover> StorageService::plan_handovers() {
  const NodeId& self = overlay_.self().id;
  std::map<NodeId, Handover> handovers;
  std::vector<RecordStore::Position> handed_over;
  for (auto& [position, entry] : record_store_.entries()) {
    if (entry.item.kind() == ItemKind::announcement) continue;
    std::vector<Contact> closest = overlay_.closest(position.first, replica_count + spare_replicas);
    const bool outside = closest.size() == replica_count + spare_replicas &&
                         closer(position.first, closest.back().id, self);
    closest.resize(std::min(closest.size(), replica_count));
    std::vector<std::uint32_t> told;
    for (const Contact& holder : closest) {
      if (std::ranges::count(entry.told, short_name(holder.id)) > 0) {
        told.push_back(short_name(holder.id));
      } else {
        handovers.try_emplace(holder.id, Handover{holder})
            .first->second.positions.push_back(position);
      }
    }
    if (outside && told.size() == replica_count && !entry.refused) handed_over.push_back(position);
    entry.told = std::move(told);
  }
  for (const RecordStore::Position& position : handed_over) record_store_.erase(position);
  std::vector<Handover> list;
  list.reserve(handovers.size());
  for (auto& [id, handover] : handovers) list.push_back(std::move(handover));
  return list;
}

/// Asks first, since the other holders offer the same items.
Task<> StorageService::hand_on(Handover handover) {
  const std::optional<Route> route = overlay_.route_to(handover.to);
  for (std::span<const RecordStore::Position> rest = handover.positions; route && !rest.empty();) {
    const auto batch = rest.first(std::min(rest.size(), max_fingerprints));
    rest = rest.subspan(batch.size());
    wire::Fingerprints message;
    for (const RecordStore::Position& position : batch) {
      if (const RecordStore::Entry* entry = record_store_.find(position))
        message.add_fingerprints(entry->item.fingerprint());
    }
    Call call(handover.to.key, *route, Method::have, message.SerializeAsString());
    const Reply reply = co_await overlay_.rpc().call(std::move(call));
    overlay_.note(handover.to, *route, reply);
    if (!reply.read(message)) co_return;

    std::vector<RecordStore::Position> wanted;
    for (const RecordStore::Position& position : batch) {
      RecordStore::Entry* entry = record_store_.find(position);
      if (entry == nullptr) continue;
      if (std::ranges::count(message.fingerprints(), entry->item.fingerprint()) > 0) {
        wanted.push_back(position);
      } else {
        entry->told.push_back(short_name(handover.to.id));
      }
    }
    const bool answered = co_await send_items(handover.to, *route, std::move(wanted));
    if (!answered) co_return;
  }
}

Task<bool> StorageService::send_items(Contact to, Route route,
                                      std::vector<RecordStore::Position> positions) {
  while (!positions.empty()) {
    wire::Items message;
    std::vector<RecordStore::Position> sent;
    for (; !positions.empty(); positions.pop_back()) {
      const RecordStore::Entry* entry = record_store_.find(positions.back());
      if (entry == nullptr) continue;
      if (!add_if_it_fits(message, entry->item, entry->expires - overlay_.runtime().now())) break;
      sent.push_back(positions.back());
    }
    Call call(to.key, route, Method::store, message.SerializeAsString());
    const Reply reply = co_await overlay_.rpc().call(std::move(call));
    wire::Stored answer;
    if (!reply.read(answer) || answer.verdicts().size() != sent.size()) co_return false;
    for (std::size_t i = 0; i < sent.size(); ++i) {
      RecordStore::Entry* entry = record_store_.find(sent[i]);
      if (entry == nullptr) continue;
      entry->told.push_back(short_name(to.id));
      entry->refused = entry->refused || static_cast<RecordStore::Verdict>(answer.verdicts()[i]) >=
                                             RecordStore::Verdict::no_room;
    }
  }
  co_return true;
}

}  // namespace warren::detail
