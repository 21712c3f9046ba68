// The server side of storage, and replication between routers.
#pragma once

#include "dht/src/lookup/overlay.hpp"
#include "dht/src/storage/record_store.hpp"

namespace warren::wire {
class Fetch;
class Items;
}  // namespace warren::wire

namespace warren::detail {

/// The routers closest to an item's place that keep it. With a median stay of 30 minutes and a few
/// minutes to notice a death, eight lose about one item in 10,000 in six hours.
inline constexpr std::size_t replica_count = 8;

/// A router's record store on the network: it takes and gives out items, and hands them on to the
/// routers that come to be among the closest to them.
class StorageService {
 public:
  /// With limits of zero it keeps nothing, and still answers.
  StorageService(Overlay& overlay, RecordStore::Limits limits);

  RecordStore& record_store() { return record_store_; }
  RecordStore::Verdict keep(Item item, std::chrono::seconds life, const NodeId& from);
  /// Keeps the key of a client that has left, if this node is near its ID.
  void keep_key(const PublicKey& key);
  /// The answer to `fetch`.
  std::string page(const wire::Fetch& request);
  void close();

  /// Calls back once all changes so far would survive a crash, or with false if they cannot.
  std::function<void(std::function<void(bool)>)> when_durable = [](const auto& then) {
    then(true);
  };

 private:
  struct Handover {
    Contact to;
    std::vector<RecordStore::Position> positions;
  };

  void on_store(const Caller& caller, const wire::Items& request);
  Task<> keep_handing_on();
  std::vector<Handover> plan_handovers();
  Task<> hand_on(Handover handover);
  Task<bool> send_items(Contact to, Route route, std::vector<RecordStore::Position> positions);

  Overlay& overlay_;
  RecordStore record_store_;
  bool closed_ = false;
  TaskGroup tasks_;
};

/// Adds an item to a message, unless that would make it too large for a call.
bool add_if_it_fits(wire::Items& message, const Item& item, Duration life);

}  // namespace warren::detail
