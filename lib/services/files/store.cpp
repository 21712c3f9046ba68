#include "lib/services/files/store.hpp"

#include <cctype>

#include "crypto/src/text.hpp"

namespace warren::detail {
namespace {

constexpr const char* partial_folder = ".warren-partial";
// Up to this many entries are synced one by one. More go in one sync of the file system, which is
// far quicker for many files, but waits for other programs' data too.
constexpr std::size_t max_synced_singly = 8;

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

void Store::inspect(Batch& batch) const {
  FolderCursor folders = cursor();
  std::uint64_t missing = 0;
  for (const wire::FileEntry& entry : batch.list.entries()) {
    const Holding& holding = batch.holdings.emplace_back(find(entry, folders));
    if (!entry.folder())
      missing = std::min<std::uint64_t>(missing + entry.size() - holding.size, INT64_MAX);
  }
  if (missing > root_.free_space().value_or(INT64_MAX - 1)) {
    throw std::system_error(make_error_code(std::errc::no_space_on_device),
                            "the disk is too full for " + std::to_string(missing) + " more bytes");
  }
}

Store::Holding Store::find(const wire::FileEntry& entry, FolderCursor& cursor) const {
  check_path(entry.path());
  if (entry.modified_nanoseconds() >= std::nano::den || entry.size() > INT64_MAX) {
    throw std::system_error(Error::protocol_violation, "an entry has an impossible size or time");
  }
  const auto [parent, leaf] = split_leaf(entry.path());
  std::error_code error;
  if (const Folder* folder = cursor.at(parent, false)) {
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

File Store::open(const wire::FileEntry& entry, const Holding& holding, FolderCursor& cursor) const {
  if (holding.final) {
    const auto [parent, leaf] = split_leaf(entry.path());
    return cursor.at(parent, true)->open_to_read(leaf, entry.path());
  }
  return partials_.open_to_write(partial_name(entry), entry.path(),
                                 {.truncate = holding.size == 0, .executable = entry.executable()});
}

void Store::commit(const std::vector<std::shared_ptr<const Batch>>& batches) const {
  std::size_t entries = 0;
  for (const auto& batch : batches) entries += batch->holdings.size();
  const bool sync_each = entries <= max_synced_singly;
  FolderCursor cursor(root_, sync_each);
  if (!sync_each) root_.sync_file_system("the received files");
  for (const auto& batch : batches) {
    for (int i = 0; i < batch->list.entries_size(); ++i)
      give_name(batch->list.entries(i), batch->holdings[i], cursor, sync_each);
  }
  if (!sync_each) root_.sync_file_system("the received files");
}

void Store::give_name(const wire::FileEntry& entry, const Holding& holding, FolderCursor& cursor,
                      bool sync) const {
  if (entry.folder()) {
    // A folder that was here before may belong to someone else, and then keeps its time.
    cursor.at(entry.path(), true)->set_modified(modified_time(entry));
    return;
  }
  if (sync) open(entry, {1, holding.final}, cursor).sync();
  const auto [parent, leaf] = split_leaf(entry.path());
  const Folder& folder = *cursor.at(parent, true);
  if (!holding.final && !partials_.move_file(partial_name(entry), folder, leaf, entry.path()))
    throw_name_taken(entry);
  if (sync) folder.sync();
}

void Store::discard_partials() const {
  std::error_code ignored;
  for (const auto& partial :
       std::filesystem::directory_iterator(folder_ / partial_folder / transfer_name_, ignored)) {
    partials_.remove_file(partial.path().filename().string());
  }
}

}  // namespace warren::detail
