#include "lib/services/community/roster_store.hpp"

#include "lib/src/state/sqlite.hpp"
#include "lib/src/state/state_folder.hpp"
#include "nat/src/network/overlay_network.hpp"

namespace warren::detail {
namespace {

constexpr std::array roster_store_migrations = {
    "CREATE TABLE rosters (community BLOB PRIMARY KEY, roster BLOB NOT NULL)"};

Task<> with_roster_store(ServiceHost& host, std::function<void(Database&)> use) {
  if (host.state.empty()) co_return;
  // The coordinators of a public network are strangers to a run that did not ask for one.
  const char* stem = host.overlay_network().mainline ? "public-communities" : "communities";
  std::function<void()> work = [use, path = state_file(host.state, stem, host.self.network, "db")] {
    make_state_folder(path.parent_path());
    Database database(path, roster_store_migrations);
    use(database);
  };
  try {
    co_await host.runtime->offload(std::move(work));
  } catch (const std::system_error& error) {
    if (is_aborted(error)) throw;
    host.runtime->monitor.say(LogLevel::warning, "remembering no coordinators: ", error.what());
  }
}

}  // namespace

Task<std::string> load_roster(ServiceHost& host, PublicKey community) {
  const auto roster = std::make_shared<std::string>();
  std::function<void(Database&)> read = [roster, community](Database& database) {
    database.run("SELECT roster FROM rosters WHERE community = ?", {text_of(community)},
                 [&](const Database::Row& row) { *roster = row.bytes(0); });
  };
  co_await with_roster_store(host, std::move(read));
  co_return *roster;
}

Task<> save_roster(ServiceHost& host, PublicKey community, std::string roster) {
  return with_roster_store(host, [community, roster](Database& database) {
    database.run("INSERT OR REPLACE INTO rosters VALUES (?, ?)", {text_of(community), roster});
  });
}

}  // namespace warren::detail
