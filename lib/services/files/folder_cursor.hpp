// Finds folders by a peer's paths, without leaving the root.
#pragma once

#include "lib/src/platform/folder.hpp"

namespace warren::detail {

/// A path's folder, empty at the top, and its last name.
std::pair<std::string_view, std::string> split_leaf(std::string_view path);

/// Keeps the folder that was used last open, since entries come folder by folder.
class FolderCursor {
 public:
  /// With `sync_new`, the name of each folder that it makes is synced.
  FolderCursor(const Folder& root, bool sync_new) : root_(root), sync_new_(sync_new) {}

  /// The folder at `path`, until the next call. Without `create`, null if it is missing.
  const Folder* at(std::string_view path, bool create);

 private:
  /// One step of that: `path` ends in the name of a folder in `parent`.
  std::optional<Folder> descend(const Folder& parent, std::string_view path, bool create) const;

  const Folder& root_;
  bool sync_new_;
  std::string last_path_;
  Folder last_folder_;
};

}  // namespace warren::detail
