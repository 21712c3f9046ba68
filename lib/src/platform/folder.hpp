// Folders. Failures are as those of files.
#pragma once

#include <memory>
#include <vector>

#include "lib/src/platform/file.hpp"

namespace warren::detail {

/// An open folder. Each `name` is one entry in it, and no link is followed, so nothing done here
/// leads outside. A system that would read a name as more than that must refuse it. `shown` stands
/// for the entry in messages.
class Folder {
 public:
  struct WriteOptions {
    bool truncate = false;
    /// Count only for a file that is new, and the process's mask applies.
    Permissions permissions = 0600;
  };

  Folder() = default;
  Folder(const std::filesystem::path& path, std::string shown);

  explicit operator bool() const { return static_cast<bool>(file_); }

  std::optional<FileStatus> status() const { return file_.status(); }
  /// Up to `most` of its entries, as the disk spells them.
  std::vector<std::string> names(std::size_t most = SIZE_MAX) const;
  /// None if it is missing, or with `error` set.
  std::optional<FileStatus> find(const std::string& name, std::error_code& error) const;
  /// Throws `not_a_directory` for anything else of that name, a link too.
  Folder open_folder(const std::string& name, std::string shown) const;
  /// The same, but none if it is missing.
  std::optional<Folder> find_folder(const std::string& name, std::string shown) const;
  /// These two return false if the name is taken. The process's mask applies to a folder, and a
  /// disk that has no links gives `operation_not_supported`.
  bool make_folder(const std::string& name, std::string_view shown, Permissions permissions) const;
  bool make_link(const std::string& name, const std::string& target, FileTime modified) const;
  /// Empty if it is no link.
  std::string read_link(const std::string& name) const;
  /// These two never wait for a pipe. The second reads too, and makes the file if it is missing.
  File open_to_read(const std::string& name, std::string shown) const;
  File open_to_write(const std::string& name, std::string shown, WriteOptions options) const;
  /// False, and nothing changes, if `new_name` is taken.
  bool move_file(const std::string& name, const Folder& to, const std::string& new_name,
                 std::string_view shown) const;
  /// The same, but atomically takes the place of a file or link of that name.
  void replace_file(const std::string& name, const Folder& to, const std::string& new_name,
                    std::string_view shown) const;

  /// These five do what they can, and report nothing.
  void remove_file(const std::string& name) const;
  void remove_empty_folder(const std::string& name) const;
  void set_modified(FileTime time) const;
  void set_permissions(Permissions permissions) const { file_.set_permissions(permissions); }
  void set_permissions(const std::string& name, Permissions permissions) const;

  /// Locks it for as long as it is open. False if another has it, or if it has been removed.
  bool try_lock() const;
  /// The bytes that this process may still write on its disk, if the system can tell.
  std::optional<std::uint64_t> free_space() const;
  /// Its entries.
  void sync() const;
  /// All files and folders of its file system, where the system allows that.
  static bool can_sync_file_system();
  void sync_file_system(std::string_view shown) const;

 private:
  explicit Folder(File file) : file_(std::move(file)) {}

  File file_;
  /// On a system that cannot lock the folder itself.
  mutable File lock_;
};

/// Reads the names in a folder one by one, so that a huge one takes no more time or memory at once.
/// Copies share their position.
class FolderListing {
 public:
  explicit FolderListing(const std::filesystem::path& path);

  /// None at the end, or with `error` set.
  std::optional<std::string> next(std::error_code& error);

 private:
  struct State;

  std::shared_ptr<State> state_;
};

/// Whether the system reads `name`, which has no slash, as one entry of a folder.
bool is_entry_name(const std::string& name);
/// With those above it. True if it has made the folder itself.
bool make_folders(const std::filesystem::path& folder, std::error_code& error);
/// Throws unless this process may make files in it.
void check_writable(const std::filesystem::path& folder);
/// Takes access from all but its owner, if it can.
void make_private(const std::filesystem::path& folder);
/// A new folder among the system's temporary files, for its owner alone.
std::filesystem::path make_temporary_folder(std::string_view prefix);

}  // namespace warren::detail
