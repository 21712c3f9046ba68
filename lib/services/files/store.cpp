#include "lib/services/files/store.hpp"

#include <cctype>

#include "lib/services/files/names.hpp"
#include "lib/src/platform/utf8_path.hpp"

namespace warren::detail {
namespace {

// In a larger tree the search gives up, and leaves the check to the batches.
constexpr int max_measured_items = 1'000'000;

/// Takes the sizes of the files at or under `path` from `missing`, until nothing is.
void subtract_sizes(const std::filesystem::path& path, std::uint64_t& missing, int& items_left) {
  namespace fs = std::filesystem;
  std::error_code ignored;
  const auto subtract = [&](const fs::path& one) {
    if (--items_left < 0) missing = 0;
    if (!fs::is_regular_file(fs::symlink_status(one, ignored))) return;
    const std::uintmax_t size = fs::file_size(one, ignored);
    if (!ignored) missing -= std::min<std::uint64_t>(missing, size);
  };
  if (!fs::is_directory(fs::symlink_status(path, ignored))) return subtract(path);
  std::error_code error;
  for (fs::recursive_directory_iterator item(path, fs::directory_options::skip_permission_denied,
                                             error);
       !error && missing > 0 && item != fs::recursive_directory_iterator(); item.increment(error))
    subtract(item->path());
}

[[noreturn]] void throw_disk_too_full(std::uint64_t bytes) {
  throw std::system_error(make_error_code(std::errc::no_space_on_device),
                          "the disk is too full for " + std::to_string(bytes) + " more bytes");
}

}  // namespace

Store::Store(std::filesystem::path folder, files::IfExists if_exists, const NodeId& sender,
             const Key& transfer)
    : folder_(std::move(folder)),
      if_exists_(if_exists),
      root_(folder_, "the receiving folder"),
      partials_(root_, sender, transfer) {}

bool Store::lock() {
  if (!partials_.lock()) return false;
  // No sender can make this name.
  std::string shouted = partial_folder;
  for (char& letter : shouted) letter = static_cast<char>(std::toupper(letter));
  std::error_code ignored;
  ignores_case_ = root_.find(shouted, ignored).has_value();
  return true;
}

File Store::open_beside(FolderCursor& cursor, const std::string& path, const std::string& name) {
  const Folder* folder = cursor.find(split_leaf(path).first);
  if (folder == nullptr)
    throw_file_error(make_error_code(std::errc::no_such_file_or_directory), "open", path);
  return folder->open_to_read(name, path);
}

std::uint64_t Store::room_for(std::uint64_t size, std::uint64_t holes) const {
  // The disks that ignore case are mostly FAT and exFAT, which have no holes.
  return ignores_case_ ? size : size - std::min(size, holes);
}

void Store::check_room(std::uint64_t bytes) const {
  if (bytes > root_.free_space().value_or(UINT64_MAX)) throw_disk_too_full(bytes);
}

void Store::check_room(const wire::FilesHello& hello) const {
  if (hello.total_bytes() == files::unknown_size) return;
  const std::uint64_t needed = room_for(hello.total_bytes(), hello.total_holes());
  std::uint64_t missing = needed - std::min(needed, root_.free_space().value_or(UINT64_MAX));
  if (missing == 0) return;
  missing -= std::min(missing, partials_.known_bytes());
  int items_left = max_measured_items;
  if (hello.roots().empty()) subtract_sizes(folder_ / ".", missing, items_left);
  for (const std::string& root : hello.roots()) {
    const std::string name = root.substr(0, root.find('/'));
    if (missing == 0 || !is_allowed_path(name)) continue;
    if (is_entry_name(name)) subtract_sizes(folder_ / utf8_path(name), missing, items_left);
    subtract_sizes(folder_ / utf8_path(substitute_name(name)), missing, items_left);
  }
  // What is there already is not the sender's to know.
  if (missing > 0) throw_disk_too_full(needed);
}

}  // namespace warren::detail
