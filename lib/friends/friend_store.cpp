#include "lib/friends/friend_store.hpp"

#include <algorithm>

#include <asio/error.hpp>

#include <warren/error.hpp>
#include <warren/friends.hpp>

#include "lib/src/state/state_folder.hpp"

namespace warren {
namespace detail {
namespace {

constexpr std::array friend_store_migrations = {
    "CREATE TABLE friends (key BLOB PRIMARY KEY, name BLOB NOT NULL, address BLOB NOT NULL);"
    "CREATE TABLE sightings (key BLOB NOT NULL, address BLOB NOT NULL, UNIQUE (key, address))"};

std::filesystem::path friend_store_path(const std::filesystem::path& folder,
                                        const NetworkKey& network) {
  make_state_folder(folder);
  return state_file(folder, "friends", network, "db");
}

}  // namespace

FriendStore::FriendStore(const std::filesystem::path& folder, const NetworkKey& network)
    : database_(friend_store_path(folder, network), friend_store_migrations) {}

std::vector<FriendStore::Entry> FriendStore::entries() {
  std::vector<Entry> entries;
  database_.run("SELECT key, name, address FROM friends ORDER BY rowid LIMIT ?",
                {std::int64_t{friends::max_friends}}, [&](const Database::Row& row) {
                  const auto key = array_of<PublicKey>(row.bytes(0));
                  if (!key) return;
                  entries.push_back({{*key}, std::string(row.bytes(1))});
                  if (const Endpoint address = Endpoint::decode(row.bytes(2)))
                    entries.back().card.addresses.push_back(address);
                });
  for (Entry& entry : entries) {
    std::vector<Endpoint>& addresses = entry.card.addresses;
    for (const Endpoint& seen : seen_addresses(entry.card.key)) {
      if (std::ranges::count(addresses, seen) == 0) addresses.push_back(seen);
    }
  }
  return entries;
}

void FriendStore::add(const Card& card, std::string_view name) {
  const std::string address = card.addresses.empty() ? "" : card.addresses.front().encode();
  database_.transaction([&] {
    database_.run(
        "INSERT INTO friends VALUES (?1, ?2, ?3) ON CONFLICT (key) DO UPDATE SET "
        "name = iif(length(?2) > 0, ?2, name), address = iif(length(?3) > 0, ?3, address)",
        {text_of(card.key), name, address});
    database_.run("SELECT count(*) FROM friends", {}, [](const Database::Row& row) {
      if (std::cmp_greater(row.integer(0), friends::max_friends))
        throw std::system_error(Error::limit_reached, "a node has 2,048 friends at most");
    });
  });
}

void FriendStore::remove(const PublicKey& key) {
  database_.transaction([&] {
    database_.run("DELETE FROM friends WHERE key = ?", {text_of(key)});
    database_.run("DELETE FROM sightings WHERE key = ?", {text_of(key)});
  });
}

void FriendStore::note_seen_address(const PublicKey& key, const Endpoint& address) {
  database_.transaction([&] {
    database_.run("INSERT OR REPLACE INTO sightings VALUES (?, ?)",
                  {text_of(key), address.encode()});
    database_.run(
        "DELETE FROM sightings WHERE key = ?1 AND rowid NOT IN "
        "(SELECT rowid FROM sightings WHERE key = ?1 ORDER BY rowid DESC LIMIT ?2)",
        {text_of(key), std::int64_t{max_seen_addresses}});
  });
}

std::vector<Endpoint> FriendStore::seen_addresses(const PublicKey& key) {
  std::vector<Endpoint> addresses;
  database_.run("SELECT address FROM sightings WHERE key = ? ORDER BY rowid DESC LIMIT ?",
                {text_of(key), std::int64_t{max_seen_addresses}}, [&](const Database::Row& row) {
                  addresses.push_back(Endpoint::decode(row.bytes(0)));
                });
  return addresses;
}

}  // namespace detail

NodeId friends::add(const std::filesystem::path& state, const Network& network,
                    std::string_view card, std::string_view name) {
  const detail::NetworkKey key(network);
  const detail::Card parsed = detail::Card::parse(card, key);
  if (name.size() > max_name_size) {
    throw std::system_error(make_error_code(asio::error::invalid_argument),
                            "a friend's name has 64 bytes at most");
  }
  detail::FriendStore(state, key).add(parsed, name);
  return key.id_of(parsed.key);
}

bool friends::remove(const std::filesystem::path& state, const Network& network, const NodeId& id) {
  const detail::NetworkKey key(network);
  detail::FriendStore store(state, key);
  for (const detail::FriendStore::Entry& entry : store.entries()) {
    if (key.id_of(entry.card.key) != id) continue;
    store.remove(entry.card.key);
    return true;
  }
  return false;
}

std::vector<friends::Friend> friends::list(const std::filesystem::path& state,
                                           const Network& network) {
  const detail::NetworkKey key(network);
  std::vector<Friend> all;
  for (const detail::FriendStore::Entry& entry : detail::FriendStore(state, key).entries()) {
    Friend& one = all.emplace_back(Friend{key.id_of(entry.card.key), entry.name});
    for (const detail::Endpoint& address : entry.card.addresses)
      one.addresses.push_back(address.to_string());
  }
  return all;
}

}  // namespace warren
