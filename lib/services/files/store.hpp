// The receiver's writes to disk.
#pragma once

#include "lib/services/files/frames.hpp"
#include "lib/src/platform/folder.hpp"

namespace warren::detail {

/// The receiver's disk, for one transfer. Every name is taken one part at a time from the open
/// folder, and no link is followed, so a peer's path cannot lead outside.
///
/// Unfinished files are kept in `.warren-partial/1-TRANSFER/`, under a hash of their entry.
class Store {
 public:
  static constexpr std::size_t max_path_size = 4096;

  /// What is here of a file.
  struct Holding {
    std::uint64_t size = 0;
    /// It has its final name already, so it is only compared.
    bool final = false;
  };

  Store(std::filesystem::path folder, const Key& transfer);
  Store(const Store&) = delete;
  Store& operator=(const Store&) = delete;
  /// Removes the folders for partial files if they are empty.
  ~Store();

  /// False while another transfer of the same name holds it.
  bool lock();
  /// Throws for a path that is not allowed, or that something else has taken.
  Holding inspect(const wire::FileEntry& entry);
  void check_space(std::uint64_t bytes) const;
  File open(const wire::FileEntry& entry, const Holding& holding);
  /// Syncs, gives the names, and syncs again. Blocks.
  void commit(const wire::FileBatch& batch, const std::vector<Holding>& holdings);
  void discard_partials();

 private:
  /// The folder at `path`. Without `create`, null if it is missing.
  const Folder* folder_at(std::string_view path, bool create);
  /// One step of that: `path` ends in the name of a folder in `parent`.
  std::optional<Folder> descend(const Folder& parent, std::string_view path, bool create) const;

  std::filesystem::path folder_;
  std::string transfer_name_;
  Folder root_;
  /// It holds the `partials_` of every transfer.
  Folder all_partials_;
  Folder partials_;
  /// The folder used last, since entries come folder by folder.
  std::string last_path_;
  Folder last_folder_;
  bool sync_each_ = false;
};

[[noreturn]] void throw_name_taken(const wire::FileEntry& entry);

}  // namespace warren::detail
