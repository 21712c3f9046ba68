// The receiver's writes to disk.
#pragma once

#include "lib/services/files/folder_cursor.hpp"
#include "lib/services/files/frames.hpp"

namespace warren::detail {

/// The receiver's disk, for one transfer. Every name is taken one part at a time from the open
/// folder, and no link is followed, so a peer's path cannot lead outside.
///
/// Unfinished files are kept in `.warren-partial/1-TRANSFER/`, under a hash of their entry.
///
/// Every call may block. The const ones may run on several threads at once.
class Store {
 public:
  static constexpr std::size_t max_path_size = 4096;

  /// What is here of a file.
  struct Holding {
    std::uint64_t size = 0;
    /// It has its final name already, so it is only compared.
    bool final = false;
  };

  struct Batch {
    wire::FileBatch list;
    /// One for each entry.
    std::vector<Holding> holdings;
  };

  Store(std::filesystem::path folder, const Key& transfer);
  Store(const Store&) = delete;
  Store& operator=(const Store&) = delete;
  /// Removes the folders for partial files if they are empty.
  ~Store();

  /// False while another transfer of the same name holds it.
  bool lock();
  /// Fills in the holdings. Throws for a path that is not allowed or that something else has taken,
  /// and if the rest would not fit on the disk.
  void inspect(Batch& batch) const;
  FolderCursor cursor() const { return {root_, false}; }
  File open(const wire::FileEntry& entry, const Holding& holding, FolderCursor& cursor) const;
  /// Syncs, gives the names, and syncs again.
  void commit(const std::vector<std::shared_ptr<const Batch>>& batches) const;
  void discard_partials() const;

 private:
  Holding find(const wire::FileEntry& entry, FolderCursor& cursor) const;
  void give_name(const wire::FileEntry& entry, const Holding& holding, FolderCursor& cursor,
                 bool sync) const;

  std::filesystem::path folder_;
  std::string transfer_name_;
  Folder root_;
  /// It holds the `partials_` of every transfer.
  Folder all_partials_;
  Folder partials_;
};

[[noreturn]] void throw_name_taken(const wire::FileEntry& entry);

}  // namespace warren::detail
