#include "lib/services/files/folder_cursor.hpp"

#include "lib/services/files/names.hpp"
#include "lib/services/files/notices.hpp"

namespace warren::detail {
namespace {

/// The ways in which file systems refuse a name. exFAT through FUSE uses the last.
bool is_refused_name(std::error_code error) {
  return error == std::errc::invalid_argument || error == std::errc::illegal_byte_sequence ||
         error == std::errc::filename_too_long || error == std::errc::no_such_file_or_directory;
}

bool blocks_folder(const FolderCursor::Spot& spot) {
  return spot.present && spot.present->kind != FileStatus::Kind::folder;
}

}  // namespace

const Folder* FolderCursor::move_to(std::string_view path, std::optional<Permissions> permissions) {
  if (path == path_) return &folder();
  path_.reset();
  const std::vector<std::string> names =
      path.empty() ? std::vector<std::string>() : split_path(path);
  std::size_t depth = 0;
  while (depth < names.size() && depth + 1 < levels_.size() &&
         levels_[depth + 1].name == names[depth])
    ++depth;
  if (depth + 1 < levels_.size()) go_up_to(depth);
  for (; depth < names.size(); ++depth) {
    if (!descend(names[depth], permissions)) return nullptr;
  }
  path_ = path;
  return &folder();
}

void FolderCursor::go_up_to(std::size_t depth) {
  // From the root, since ".." could lead anywhere once a folder has been moved.
  Folder found;
  for (std::size_t i = 1; i <= depth; ++i)
    found = (i == 1 ? root_ : found).open_folder(levels_[i].stored_name, levels_[i].name);
  folder_ = std::move(found);
  levels_.resize(depth + 1);
}

bool FolderCursor::descend(const std::string& name, std::optional<Permissions> permissions) {
  std::string wanted = name;
  Spot spot = locate(wanted);
  for (int number = 1; rules_.numbers_folders && blocks_folder(spot) && number <= max_number;
       ++number) {
    wanted = numbered_name(name, number);
    spot = locate(wanted);
  }
  if (!spot.present) {
    if (!permissions) return false;
    spot = create(wanted, [&](const std::string& free) {
      return folder().make_folder(free, name, *permissions);
    });
    if (rules_.syncs) folder().sync();
  }
  if (blocks_folder(spot))
    throw ItemError("needs the folder " + name + ", but that exists already and is not a folder");
  folder_ = folder().open_folder(spot.name, name);
  levels_.push_back({name, std::move(spot.name)});
  return true;
}

FolderCursor::Spot FolderCursor::locate(const std::string& name) {
  // Some such disks drop these from a name, and Windows cannot open the file on the others.
  if (rules_.ignores_case && (name.ends_with('.') || name.ends_with(' '))) return substitute(name);
  std::error_code error;
  const std::optional<FileStatus> present = folder().find(name, error);
  if (error && !is_refused_name(error)) throw_file_error(error, "create", name);
  if (error || (present && !is_spelled_so(name))) return substitute(name);
  if (!present && !is_portable_name(name)) {
    // Only making it tells whether the disk takes the name, and an earlier try may have done that.
    if (Spot other = substitute(name); other.present) return other;
  }
  return {name, present};
}

FolderCursor::Spot FolderCursor::create(const std::string& name,
                                        const std::function<bool(const std::string&)>& make) {
  Spot spot = is_portable_name(name) ? Spot{name} : locate(name);
  for (int tries = 0; !spot.present; ++tries) {
    if (tries == 3) throw ItemError("has a name that another program keeps taking");
    try {
      if (make(spot.name)) return spot;
      spot = locate(name);
    } catch (const std::system_error& error) {
      if (spot.name != name || !is_refused_name(error.code())) throw;
      spot = substitute(name);
    }
  }
  return spot;
}

std::string FolderCursor::stored_path() const {
  std::string path;
  for (const Level& level : levels_) path += (path.empty() ? "" : "/") + level.stored_name;
  return path;
}

bool FolderCursor::is_spelled_so(const std::string& name) {
  std::unordered_set<std::string>& listing = levels_.back().listing;
  if (!rules_.ignores_case || listing.contains(name)) return true;
  const std::vector<std::string> names = folder().names();
  listing = {names.begin(), names.end()};
  return listing.contains(name);
}

FolderCursor::Spot FolderCursor::substitute(const std::string& name) const {
  Spot spot{substitute_name(name)};
  std::error_code error;
  spot.present = folder().find(spot.name, error);
  if (error) throw_file_error(error, "create", name);
  return spot;
}

}  // namespace warren::detail
