#include "lib/services/files/store.hpp"

#include <cctype>

#include "crypto/src/text.hpp"

namespace warren::detail {
namespace {

constexpr const char* partial_folder = ".warren-partial";
// Up to this many entries are synced one by one. More go in one sync of the file system, which is
// far quicker for many files, but waits for other programs' data too.
constexpr int max_synced_singly = 8;

/// In either case, which some file systems do not tell apart.
bool is_partial_folder(std::string_view name) {
  return std::ranges::equal(name, std::string_view(partial_folder), {},
                            [](unsigned char c) { return std::tolower(c); });
}

void check_path(std::string_view path) {
  bool allowed = path.size() <= Store::max_path_size && path.find('\0') == std::string_view::npos;
  for (std::size_t start = 0; allowed && start <= path.size();) {
    const std::string part(path.substr(start, path.find('/', start) - start));
    allowed =
        !part.empty() && part != "." && part != ".." && (start > 0 || !is_partial_folder(part));
    start += part.size() + 1;
  }
  if (!allowed) {
    throw std::system_error(Error::transfer_failed,
                            "the name \"" + printable(path.substr(0, 200)) + "\" is not allowed");
  }
}

std::pair<std::string_view, std::string> split_leaf(std::string_view path) {
  const std::size_t slash = path.rfind('/');
  if (slash == std::string_view::npos) return {{}, std::string(path)};
  return {path.substr(0, slash), std::string(path.substr(slash + 1))};
}

std::string partial_name(const wire::FileEntry& entry) {
  const Key hash =
      derive("warren partial",
             {bytes_of(entry.path()), encode(entry.size()), encode(entry.modified_seconds()),
              encode(entry.modified_nanoseconds()), encode(entry.executable())});
  return to_hex(ByteView(hash).first(16));
}

Folder private_folder_in(const Folder& parent, const std::string& name) {
  parent.make_folder(name, name, Folder::Access::owner);
  return parent.open_folder(name, name);
}

}  // namespace

void throw_name_taken(const wire::FileEntry& entry) {
  throw std::system_error(
      Error::transfer_failed,
      printable(entry.path()) + " exists already and differs; rename or remove it");
}

Store::Store(std::filesystem::path folder, const Key& transfer)
    : folder_(std::move(folder)),
      transfer_name_("1-" + to_hex(ByteView(transfer).first(16))),
      root_(folder_, "the receiving folder") {}

Store::~Store() {
  if (!partials_) return;
  all_partials_.remove_empty_folder(transfer_name_);
  root_.remove_empty_folder(partial_folder);
}

bool Store::lock() {
  try {
    all_partials_ = private_folder_in(root_, partial_folder);
    Folder partials = private_folder_in(all_partials_, transfer_name_);
    if (!partials.try_lock()) return false;
    partials_ = std::move(partials);
    return true;
  } catch (const std::system_error& error) {
    // A transfer that was ending has just removed the folders.
    if (error.code() != std::errc::no_such_file_or_directory) throw;
    return false;
  }
}

Store::Holding Store::inspect(const wire::FileEntry& entry) {
  check_path(entry.path());
  if (entry.modified_nanoseconds() >= std::nano::den || entry.size() > INT64_MAX) {
    throw std::system_error(Error::protocol_violation, "an entry has an impossible size or time");
  }
  const auto [parent, leaf] = split_leaf(entry.path());
  std::error_code error;
  if (const Folder* folder = folder_at(parent, false)) {
    if (const std::optional<FileStatus> present = folder->find(leaf, error)) {
      const bool alike =
          entry.folder() ? present->kind == FileStatus::Kind::folder
                         : present->kind == FileStatus::Kind::file && present->size == entry.size();
      if (!alike) throw_name_taken(entry);
      return {entry.folder() ? 0 : entry.size(), true};
    }
    if (error) throw_file_error(error, "create", entry.path());
  }
  if (entry.folder()) return {};
  const std::optional<FileStatus> partial = partials_.find(partial_name(entry), error);
  return {partial && partial->size <= entry.size() ? partial->size : 0};
}

void Store::check_space(std::uint64_t bytes) const {
  if (bytes > root_.free_space().value_or(UINT64_MAX)) {
    throw std::system_error(make_error_code(std::errc::no_space_on_device),
                            "the disk is too full for " + std::to_string(bytes) + " more bytes");
  }
}

File Store::open(const wire::FileEntry& entry, const Holding& holding) {
  if (holding.final) {
    const auto [parent, leaf] = split_leaf(entry.path());
    return folder_at(parent, true)->open_to_read(leaf, entry.path());
  }
  return partials_.open_to_write(partial_name(entry), entry.path(),
                                 {.truncate = holding.size == 0, .executable = entry.executable()});
}

void Store::commit(const wire::FileBatch& batch, const std::vector<Holding>& holdings) {
  sync_each_ = batch.entries_size() <= max_synced_singly;
  if (!sync_each_) root_.sync_file_system("the received files");
  for (int i = 0; i < batch.entries_size(); ++i) {
    const wire::FileEntry& entry = batch.entries(i);
    if (entry.folder()) {
      // A folder that was here before may belong to someone else, and then keeps its time.
      folder_at(entry.path(), true)->set_modified(modified_time(entry));
      continue;
    }
    if (sync_each_) open(entry, {1, holdings[i].final}).sync();
    const auto [parent, leaf] = split_leaf(entry.path());
    const Folder& folder = *folder_at(parent, true);
    if (!holdings[i].final && !partials_.move_file(partial_name(entry), folder, leaf, entry.path()))
      throw_name_taken(entry);
    if (sync_each_) folder.sync();
  }
  if (!sync_each_) root_.sync_file_system("the received files");
}

void Store::discard_partials() {
  std::error_code ignored;
  for (const auto& partial :
       std::filesystem::directory_iterator(folder_ / partial_folder / transfer_name_, ignored)) {
    partials_.remove_file(partial.path().filename().string());
  }
}

const Folder* Store::folder_at(std::string_view path, bool create) {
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

std::optional<Folder> Store::descend(const Folder& parent, std::string_view path,
                                     bool create) const {
  const std::string name = split_leaf(path).second;
  try {
    std::optional<Folder> child = parent.find_folder(name, std::string(path));
    if (child || !create) return child;
    parent.make_folder(name, path, Folder::Access::usual);
    if (sync_each_) parent.sync();
    return parent.open_folder(name, std::string(path));
  } catch (const std::system_error& error) {
    if (error.code() != std::errc::not_a_directory) throw;
    throw std::system_error(
        Error::transfer_failed,
        printable(path) + " exists already and is not a folder; rename or remove it");
  }
}

}  // namespace warren::detail
