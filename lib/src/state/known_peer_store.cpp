#include "lib/src/state/known_peer_store.hpp"

#include "lib/src/platform/file.hpp"
#include "lib/src/state/sqlite.hpp"
#include "lib/src/state/state_folder.hpp"

namespace warren::detail {
namespace {

constexpr std::array known_peer_migrations = {
    "CREATE TABLE known (key BLOB PRIMARY KEY, first_met INTEGER NOT NULL, "
    "last_met INTEGER NOT NULL)"};

void read_known_peers(Database& database, const NetworkKey& network, KnownPeers& peers) {
  const auto time_in = [](std::int64_t column) {
    return std::chrono::seconds(std::clamp<std::int64_t>(column, 0, std::int64_t{1} << 40));
  };
  database.run("SELECT key, first_met, last_met FROM known ORDER BY first_met", {},
               [&](const Database::Row& row) {
                 const auto key = array_of<PublicKey>(row.bytes(0));
                 if (const auto id = key ? network.admit(*key) : std::nullopt)
                   peers.merge(*id, {*key, time_in(row.integer(1)), time_in(row.integer(2))});
               });
}

void write_known_peers(const std::filesystem::path& path, const NetworkKey& network,
                       const std::map<NodeId, KnownPeers::Entry>& own) {
  make_state_folder(path.parent_path());
  Database database(path, known_peer_migrations);
  database.transaction([&] {
    KnownPeers all;
    read_known_peers(database, network, all);
    for (const auto& [id, entry] : own) all.merge(id, entry);
    database.run("DELETE FROM known");
    for (const auto& [id, entry] : all.entries()) {
      database.run("INSERT INTO known VALUES (?, ?, ?)",
                   {text_of(entry.key), entry.first_met.count(), entry.last_met.count()});
    }
  });
}

}  // namespace

KnownPeerStore::KnownPeerStore(PeerNetwork& network, const std::filesystem::path& folder)
    : network_(network),
      path_(state_file(folder, "known", network.self().network, "db")),
      changed_(network.runtime()),
      tasks_(network.context()) {
  try {
    if (path_exists(path_)) {
      Database database(path_, known_peer_migrations);
      read_known_peers(database, network.self().network, network.known_peers);
    }
  } catch (const std::system_error& error) {
    network.runtime().monitor.say(LogLevel::warning, "remembering no known peers: ", error.what());
    return;
  }
  network.known_peers.on_change = [this] {
    unsaved_ = true;
    changed_.notify();
  };
  tasks_.spawn(keep_saving());
}

void KnownPeerStore::close() {
  tasks_.cancel();
  if (unsaved_) tasks_.spawn(save());
}

Task<> KnownPeerStore::keep_saving() {
  for (Duration pause = 250ms;; pause = std::min<Duration>(pause * 2, 1min)) {
    while (!unsaved_) co_await changed_.wait();
    co_await sleep(network_.runtime(), pause);
    co_await save();
  }
}

Task<> KnownPeerStore::save() {
  unsaved_ = false;
  std::function<void()> write = [path = path_, network = network_.self().network,
                                 own = network_.known_peers.entries()] {
    write_known_peers(path, network, own);
  };
  try {
    co_await network_.runtime().offload(std::move(write));
  } catch (const std::system_error& error) {
    if (is_aborted(error)) throw;
    network_.runtime().monitor.say(LogLevel::warning,
                                   "cannot store the known peers: ", error.what());
  }
}

}  // namespace warren::detail
