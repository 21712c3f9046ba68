#include "lib/services/community/roster_store.hpp"

#include "lib/src/platform/linux/posix_file.hpp"
#include "lib/src/state/sqlite.hpp"

namespace warren::detail {
namespace {

constexpr std::array roster_store_migrations = {
    "CREATE TABLE rosters (community BLOB PRIMARY KEY, roster BLOB NOT NULL)"};

Task<> with_roster_store(NodeCore& core, std::function<void(Database&)> use) {
  if (core.state.empty()) co_return;
  std::function<void()> work =
      [use, path = state_file(core.state, "communities", core.self.network, "db")] {
        make_state_folder(path.parent_path());
        Database database(path, roster_store_migrations);
        use(database);
      };
  try {
    co_await core.runtime->offload(std::move(work));
  } catch (const std::system_error& error) {
    if (is_aborted(error)) throw;
    core.runtime->monitor.say(LogLevel::warning, "remembering no coordinators: ", error.what());
  }
}

}  // namespace

Task<std::string> load_roster(NodeCore& core, PublicKey community) {
  const auto roster = std::make_shared<std::string>();
  std::function<void(Database&)> read = [roster, community](Database& database) {
    database.run("SELECT roster FROM rosters WHERE community = ?", {text_of(community)},
                 [&](const Database::Row& row) { *roster = row.bytes(0); });
  };
  co_await with_roster_store(core, std::move(read));
  co_return *roster;
}

Task<> save_roster(NodeCore& core, PublicKey community, std::string roster) {
  return with_roster_store(core, [community, roster](Database& database) {
    database.run("INSERT OR REPLACE INTO rosters VALUES (?, ?)", {text_of(community), roster});
  });
}

}  // namespace warren::detail
