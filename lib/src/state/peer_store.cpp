#include "lib/src/state/peer_store.hpp"

#include <algorithm>

#include "lib/src/platform/file.hpp"
#include "lib/src/state/sqlite.hpp"
#include "lib/src/state/state_folder.hpp"

namespace warren::detail {
namespace {

// `turn` counts saves, so that age needs no clock.
constexpr std::array peer_store_migrations = {
    "CREATE TABLE peers (key BLOB PRIMARY KEY, contact BLOB NOT NULL, turn INTEGER NOT NULL)"};

void write_peers(const std::filesystem::path& path, const std::vector<std::string>& contacts) {
  make_state_folder(path.parent_path());
  Database database(path, peer_store_migrations);
  database.transaction([&] {
    std::int64_t turn = 0;
    database.run("SELECT max(turn) FROM peers", {},
                 [&](const Database::Row& row) { turn = row.integer(0) + 1; });
    for (const std::string_view contact : contacts) {
      database.run("INSERT OR REPLACE INTO peers VALUES (?, ?, ?)",
                   {contact.substr(0, sizeof(PublicKey)), contact, turn});
    }
    database.run(
        "DELETE FROM peers WHERE key NOT IN (SELECT key FROM peers ORDER BY turn DESC LIMIT ?)",
        {std::int64_t{PeerStore::max_peers}});
  });
}

}  // namespace

PeerStore::PeerStore(Overlay& overlay, const std::filesystem::path& folder, bool is_public)
    : overlay_(overlay),
      path_(folder.empty() ? folder
                           : state_file(folder, is_public ? "public-peers" : "peers",
                                        overlay.self().network, "db")),
      tasks_(overlay.context()) {}

std::vector<Contact> PeerStore::load() {
  std::vector<Contact> contacts;
  if (!path_exists(path_)) return contacts;
  try {
    Database(path_, peer_store_migrations)
        .run("SELECT contact FROM peers ORDER BY turn DESC LIMIT ?", {std::int64_t{max_peers}},
             [&](const Database::Row& row) {
               ByteReader reader(bytes_of(row.bytes(0)));
               if (const auto contact = Contact::read(reader, overlay_.self().network))
                 contacts.push_back(*contact);
               saved_.emplace(row.bytes(0));
             });
  } catch (const std::system_error& error) {
    overlay_.runtime().monitor.say(LogLevel::warning, "remembering no peers: ", error.what());
    path_.clear();
  }
  return contacts;
}

void PeerStore::start() {
  if (!path_.empty()) tasks_.spawn(keep_saving());
}

void PeerStore::close() {
  tasks_.cancel();
  std::vector<std::string> contacts = unsaved();
  if (!path_.empty() && !contacts.empty()) tasks_.spawn(save(std::move(contacts)));
}

Task<> PeerStore::keep_saving() {
  for (Duration pause = 250ms;; pause = std::min<Duration>(pause * 2, 10min)) {
    while (unsaved().empty()) co_await overlay_.grew().wait();
    co_await sleep(overlay_.runtime(), pause);
    co_await save(unsaved());
  }
}

Task<> PeerStore::save(std::vector<std::string> contacts) {
  std::function<void()> write = [path = path_, contacts] { write_peers(path, contacts); };
  try {
    co_await overlay_.runtime().offload(std::move(write));
    saved_ = {contacts.begin(), contacts.end()};
  } catch (const std::system_error& error) {
    if (is_aborted(error)) throw;
    overlay_.runtime().monitor.say(LogLevel::warning, "cannot store the peers: ", error.what());
  }
}

std::vector<std::string> PeerStore::unsaved() {
  std::vector<const RoutingTable::Entry*> entries;
  for (const RoutingTable::Entry& entry : overlay_.table().entries()) {
    if (entry.misses == 0) entries.push_back(&entry);
  }
  // The oldest are the likeliest to be there next time.
  std::ranges::stable_sort(entries, {}, &RoutingTable::Entry::added);
  entries.resize(std::min(entries.size(), max_peers / 2));
  std::vector<std::string> contacts;
  std::size_t unknown = 0;
  for (const RoutingTable::Entry* entry : entries) {
    contacts.push_back(entry->contact.encode());
    if (!saved_.contains(contacts.back())) ++unknown;
  }
  return unknown * 8 > contacts.size() ? contacts : std::vector<std::string>{};
}

}  // namespace warren::detail
