// The file of the items that a router stores for others.
#pragma once

#include <filesystem>

#include "dht/src/storage/storage_service.hpp"
#include "lib/src/core/service_host.hpp"

namespace warren::detail {

/// Keeps a router's record store in SQLite, so that it survives a restart. Lifetimes count only the
/// time for which the node runs, so no wrong clock can expire anything.
class RecordDatabase final : public Extension {
 public:
  /// Callers that wait for one write.
  static constexpr std::size_t max_waiting = 4096;

  /// An empty `folder` stores nothing.
  RecordDatabase(Overlay& overlay, StorageService& service, const std::filesystem::path& folder);

  /// Fills the record store. Throws `Error::state_damaged`, since the file holds other people's
  /// mail.
  void start();
  /// Writes what is left, in the background.
  void close() override;

 private:
  struct Batch;

  Task<> keep_writing();
  Task<bool> write(std::shared_ptr<Batch> batch);
  Task<> write_last(std::shared_ptr<Batch> batch);
  std::shared_ptr<Batch> take_batch();
  std::int64_t run_clock(Time time) const;

  Overlay& overlay_;
  StorageService& service_;
  std::filesystem::path path_;
  /// The runtime's time at which the file's clock read zero.
  Time epoch_;
  std::set<RecordStore::Position> changed_;
  std::set<RecordStore::Position> writing_;
  std::vector<std::function<void(bool)>> waiting_;
  AsyncEvent wake_;
  TaskGroup tasks_;
};

}  // namespace warren::detail
