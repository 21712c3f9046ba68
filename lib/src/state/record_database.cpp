#include "lib/src/state/record_database.hpp"

#include "lib/src/platform/file.hpp"
#include "lib/src/state/sqlite.hpp"
#include "lib/src/state/state_folder.hpp"

namespace warren::detail {
namespace {

constexpr std::array record_migrations = {
    "CREATE TABLE items (position BLOB PRIMARY KEY, item BLOB NOT NULL, payer BLOB NOT NULL, "
    "expires INTEGER NOT NULL);"
    "CREATE TABLE clock (seconds INTEGER NOT NULL); INSERT INTO clock VALUES (0)"};
// Nobody waits for keys and removals, so they are gathered.
constexpr Duration gathering_time = 1s;
// A crash lengthens lifetimes by this much at most.
constexpr Duration clock_write_interval = 1h;
// While the disk fails. A row whose removal is forgotten still expires.
constexpr std::size_t max_unwritten_removals = 4096;

}  // namespace

struct RecordDatabase::Batch {
  struct Row {
    std::string position;
    /// Empty for one that is gone.
    std::string item;
    std::string payer;
    std::int64_t expires = 0;
  };

  void write_to(const std::filesystem::path& path) const {
    make_state_folder(path.parent_path());
    Database database(path, record_migrations);
    database.transaction([&] {
      for (const Row& row : rows) {
        if (row.item.empty()) {
          database.run("DELETE FROM items WHERE position = ?", {row.position});
        } else {
          database.run("INSERT OR REPLACE INTO items VALUES (?, ?, ?, ?)",
                       {row.position, row.item, row.payer, row.expires});
        }
      }
      database.run("UPDATE clock SET seconds = max(seconds, ?)", {clock});
      database.run("DELETE FROM items WHERE expires <= ?", {clock});
    });
  }

  std::vector<Row> rows;
  std::int64_t clock = 0;
};

RecordDatabase::RecordDatabase(Overlay& overlay, StorageService& service,
                               const std::filesystem::path& folder)
    : overlay_(overlay),
      service_(service),
      path_(folder.empty() ? folder : state_file(folder, "shelf", overlay.self().network, "db")),
      epoch_(overlay.runtime().now()),
      wake_(overlay.runtime()),
      tasks_(overlay.context()) {}

void RecordDatabase::start() {
  if (path_.empty()) return;
  if (path_exists(path_)) {
    Database database(path_, record_migrations);
    std::int64_t clock = 0;
    database.run("SELECT seconds FROM clock", {},
                 [&](const Database::Row& row) { clock = row.integer(0); });
    epoch_ -= std::chrono::seconds(clock);
    database.run(
        "SELECT item, payer, expires FROM items WHERE expires > ?", {clock},
        [&](const Database::Row& row) {
          std::optional<Item> item = Item::restore(row.bytes(0), overlay_.self().network);
          const NodeId payer(array_of<NodeId::Bytes>(row.bytes(1)).value_or(NodeId::Bytes{}));
          if (item)
            service_.keep(std::move(*item), std::chrono::seconds(row.integer(2) - clock), payer);
        });
  }
  service_.record_store().on_change = [this](const RecordStore::Position& position) {
    changed_.insert(position);
    wake_.notify();
  };
  service_.when_durable = [this](std::function<void(bool)> then) {
    if (waiting_.size() >= max_waiting) {
      then(false);
      return;
    }
    waiting_.push_back(std::move(then));
    wake_.notify();
  };
  tasks_.spawn(keep_writing());
}

void RecordDatabase::close() {
  if (tasks_.size() == 0) return;
  tasks_.cancel();
  waiting_.clear();
  changed_.merge(writing_);
  std::shared_ptr<Batch> batch = take_batch();
  if (!batch->rows.empty()) tasks_.spawn(write_last(std::move(batch)));
}

Task<> RecordDatabase::keep_writing() {
  Runtime& runtime = overlay_.runtime();
  for (;;) {
    const Time clock_due = runtime.now() + clock_write_interval;
    while (changed_.empty() && waiting_.empty() && runtime.now() < clock_due)
      co_await wake_.wait(clock_due);
    const Time gathered = runtime.now() + gathering_time;
    while (waiting_.empty() && runtime.now() < gathered) co_await wake_.wait(gathered);

    const auto waiting = std::exchange(waiting_, {});
    const std::shared_ptr<Batch> batch = take_batch();
    const bool needed = !batch->rows.empty() || (waiting.empty() && runtime.now() >= clock_due &&
                                                 !service_.record_store().entries().empty());
    bool written = true;
    if (needed) written = co_await write(batch);
    // After a failure they are tried again, but not before somebody asks or time has passed.
    if (!written) changed_.merge(writing_);
    writing_.clear();
    if (changed_.size() > max_unwritten_removals + service_.record_store().entries().size())
      std::erase_if(changed_, [this](const auto& at) { return !service_.record_store().find(at); });
    for (const auto& then : waiting) then(written);
    if (!written) co_await wake_.wait(runtime.now() + 1min);
  }
}

Task<bool> RecordDatabase::write(std::shared_ptr<Batch> batch) {
  std::function<void()> work = [batch, path = path_] { batch->write_to(path); };
  try {
    co_await overlay_.runtime().offload(std::move(work));
    co_return true;
  } catch (const std::system_error& error) {
    if (is_aborted(error)) throw;
    overlay_.runtime().monitor.say(LogLevel::warning,
                                   "cannot store what others leave here: ", error.what());
    co_return false;
  }
}

Task<> RecordDatabase::write_last(std::shared_ptr<Batch> batch) {
  co_await write(std::move(batch));
}

std::shared_ptr<RecordDatabase::Batch> RecordDatabase::take_batch() {
  auto batch = std::make_shared<Batch>();
  batch->clock = run_clock(overlay_.runtime().now());
  writing_ = std::exchange(changed_, {});
  for (const RecordStore::Position& position : writing_) {
    const RecordStore::Entry* entry = service_.record_store().find(position);
    // Their signers renew them within minutes.
    if (entry != nullptr && entry->item.kind() == ItemKind::announcement) continue;
    Batch::Row& row = batch->rows.emplace_back(
        Batch::Row{field_of(position.first.bytes()) + field_of(position.second)});
    if (entry != nullptr)
      row = {row.position, entry->item.encoded(), field_of(entry->payer.bytes()),
             run_clock(entry->expires)};
  }
  return batch;
}

std::int64_t RecordDatabase::run_clock(Time time) const { return (time - epoch_) / 1s; }

}  // namespace warren::detail
