#include "lib/services/files/folder_cursor.hpp"

#include <warren/error.hpp>

namespace warren::detail {

std::pair<std::string_view, std::string> split_leaf(std::string_view path) {
  const std::size_t slash = path.rfind('/');
  if (slash == std::string_view::npos) return {{}, std::string(path)};
  return {path.substr(0, slash), std::string(path.substr(slash + 1))};
}

const Folder* FolderCursor::at(std::string_view path, bool create) {
  if (path.empty()) return &root_;
  if (path == last_path_) return &last_folder_;
  Folder folder;
  for (std::size_t start = 0; start < path.size();) {
    const std::size_t end = std::min(path.find('/', start), path.size());
    std::optional<Folder> child = descend(folder ? folder : root_, path.substr(0, end), create);
    if (!child) return nullptr;
    folder = std::move(*child);
    start = end + 1;
  }
  last_path_ = path;
  last_folder_ = std::move(folder);
  return &last_folder_;
}

std::optional<Folder> FolderCursor::descend(const Folder& parent, std::string_view path,
                                            bool create) const {
  const std::string name = split_leaf(path).second;
  try {
    std::optional<Folder> child = parent.find_folder(name, std::string(path));
    if (child || !create) return child;
    parent.make_folder(name, path, Folder::Access::usual);
    if (sync_new_) parent.sync();
    return parent.open_folder(name, std::string(path));
  } catch (const std::system_error& error) {
    if (error.code() != std::errc::not_a_directory) throw;
    throw std::system_error(
        Error::transfer_failed,
        printable(path) + " exists already and is not a folder; rename or remove it");
  }
}

}  // namespace warren::detail
