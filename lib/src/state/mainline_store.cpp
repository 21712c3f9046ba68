#include "lib/src/state/mainline_store.hpp"

#include "lib/src/platform/file.hpp"
#include "lib/src/state/sqlite.hpp"
#include "lib/src/state/state_folder.hpp"

namespace warren::detail {
namespace {

// Both are as in BEP 5's compact form.
constexpr std::array mainline_migrations = {
    "CREATE TABLE nodes (endpoint BLOB NOT NULL UNIQUE, id BLOB NOT NULL)"};

void write_nodes(const std::filesystem::path& path, const std::vector<MainlineNode>& latest_first) {
  make_state_folder(path.parent_path());
  Database database(path, mainline_migrations);
  database.transaction([&] {
    for (std::size_t i = latest_first.size(); i > 0; --i) {
      const MainlineNode& node = latest_first[i - 1];
      database.run("INSERT OR REPLACE INTO nodes VALUES (?, ?)",
                   {compact_endpoint(node.endpoint), text_of(node.id.bytes())});
    }
    database.run(
        "DELETE FROM nodes WHERE rowid NOT IN (SELECT rowid FROM nodes ORDER BY rowid DESC LIMIT "
        "?)",
        {std::int64_t{MainlineStore::max_nodes}});
  });
}

}  // namespace

MainlineStore::MainlineStore(MainlineClient& client, const std::filesystem::path& folder,
                             const NetworkKey& network)
    : client_(client),
      path_(state_file(folder, "mainline", network, "db")),
      tasks_(client.context()) {
  const auto remember = [&client](const Database::Row& row) {
    const auto id = array_of<NodeId::Bytes>(row.bytes(1));
    if (id) client.table().remembered.push_back({NodeId(*id), read_compact_endpoint(row.bytes(0))});
  };
  try {
    if (path_exists(path_)) {
      Database(path_, mainline_migrations)
          .run("SELECT endpoint, id FROM nodes LIMIT ?", {std::int64_t{max_nodes}}, remember);
    }
    tasks_.spawn(keep_saving());
  } catch (const std::system_error& error) {
    client.runtime().monitor.say(LogLevel::warning,
                                 "remembering no Mainline nodes: ", error.what());
    path_.clear();
  }
}

void MainlineStore::close() {
  tasks_.cancel();
  if (!path_.empty()) tasks_.spawn(save());
}

Task<> MainlineStore::keep_saving() {
  for (Duration pause = 5s;; pause = std::min<Duration>(pause * 4, 30min)) {
    co_await sleep(client_.runtime(), pause);
    co_await save();
  }
}

Task<> MainlineStore::save() {
  const std::vector<MainlineNode> nodes = client_.table().good();
  if (nodes.empty()) co_return;
  client_.table().remembered = nodes;
  std::function<void()> write = [path = path_, nodes] { write_nodes(path, nodes); };
  try {
    co_await client_.runtime().offload(std::move(write));
  } catch (const std::system_error& error) {
    if (is_aborted(error)) throw;
    client_.runtime().monitor.say(LogLevel::warning,
                                  "cannot store the Mainline nodes: ", error.what());
  }
}

}  // namespace warren::detail
