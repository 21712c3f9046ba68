// Finds folders and files by a peer's paths, without leaving the root.
#pragma once

#include <functional>
#include <unordered_set>

#include "lib/src/platform/folder.hpp"

namespace warren::detail {

/// Keeps the folder that was used last open, since entries come folder by folder. Every name is
/// taken one at a time from an open folder, and no link is followed.
///
/// An item has its `substitute_name` if the disk forbids its own, or takes it for that of another
/// item. That depends only on what is on the disk, so every try finds it in the same place.
class FolderCursor {
 public:
  /// How many numbered names are tried for one item.
  static constexpr int max_number = 9999;

  struct Rules {
    bool ignores_case = false;
    /// A folder takes a numbered name if something else has its own.
    bool numbers_folders = false;
    /// The name of each folder that it makes is synced.
    bool syncs = false;
  };

  /// The place of an item in the current folder.
  struct Spot {
    std::string name;
    /// What is there already.
    std::optional<FileStatus> present;
  };

  FolderCursor(const Folder& root, Rules rules) : root_(root), rules_(rules) {}

  /// These two go to the folder at `path`, and return it until the next move. The first gives null
  /// if it is missing. They throw an `ItemError` if something else has a name on the way.
  const Folder* find(std::string_view path) { return move_to(path, std::nullopt); }
  const Folder& make(std::string_view path, Permissions permissions) {
    return *move_to(path, permissions);
  }

  Spot locate(const std::string& name);
  /// Calls `make`, which returns false if a name is taken, until it has made the item or something
  /// else is in its place.
  Spot create(const std::string& name, const std::function<bool(const std::string&)>& make);
  /// Of the current folder, as it is on the disk.
  std::string stored_path() const;

 private:
  struct Level {
    std::string name;
    std::string stored_name;
    /// Read only on a disk that ignores case.
    std::unordered_set<std::string> listing;
  };

  const Folder& folder() const { return levels_.size() == 1 ? root_ : folder_; }
  const Folder* move_to(std::string_view path, std::optional<Permissions> permissions);
  void go_up_to(std::size_t depth);
  bool descend(const std::string& name, std::optional<Permissions> permissions);
  bool is_spelled_so(const std::string& name);
  Spot substitute(const std::string& name) const;

  const Folder& root_;
  Rules rules_;
  /// The first is the root.
  std::vector<Level> levels_{1};
  Folder folder_;
  /// None after a move that did not arrive.
  std::optional<std::string> path_;
};

}  // namespace warren::detail
