#include "lib/services/files/store.hpp"

#include <fcntl.h>
#include <strings.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <unistd.h>

#include "crypto/src/text.hpp"

namespace warren::detail {
namespace {

constexpr const char* partial_folder = ".warren-partial";
constexpr int folder_flags = O_RDONLY | O_DIRECTORY | O_NOFOLLOW | O_CLOEXEC;
// Up to this many entries are synced one by one. More go in one sync of the file system, which is
// far quicker for many files, but waits for other programs' data too.
constexpr int max_synced_singly = 8;

void check_path(std::string_view path) {
  bool allowed = path.size() <= Store::max_path_size && path.find('\0') == std::string_view::npos;
  for (std::size_t start = 0; allowed && start <= path.size();) {
    const std::string part(path.substr(start, path.find('/', start) - start));
    allowed = !part.empty() && part != "." && part != ".." &&
              (start > 0 || strcasecmp(part.c_str(), partial_folder) != 0);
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

File make_folder(const File& parent, const std::string& name, mode_t mode) {
  if (mkdirat(parent.get(), name.c_str(), mode) != 0 && errno != EEXIST)
    throw_file_error("create", name);
  return {openat(parent.get(), name.c_str(), folder_flags), name};
}

void sync_file_system(const File& any) {
  if (syncfs(any.get()) != 0) throw_file_error("sync", "the received files");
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
      root_(::open(folder_.c_str(), O_RDONLY | O_DIRECTORY | O_CLOEXEC), "the receiving folder") {}

Store::~Store() {
  if (!partials_) return;
  unlinkat(root_.get(), (std::string(partial_folder) + "/" + transfer_name_).c_str(), AT_REMOVEDIR);
  unlinkat(root_.get(), partial_folder, AT_REMOVEDIR);
}

bool Store::lock() {
  try {
    File partials = make_folder(make_folder(root_, partial_folder, 0700), transfer_name_, 0700);
    struct stat status{};
    if (flock(partials.get(), LOCK_EX | LOCK_NB) != 0 && errno == EWOULDBLOCK) return false;
    if (fstat(partials.get(), &status) != 0 || status.st_nlink == 0) return false;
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
  struct stat status{};
  if (const File* folder = folder_at(parent, false)) {
    if (fstatat(folder->get(), leaf.c_str(), &status, AT_SYMLINK_NOFOLLOW) == 0) {
      const bool alike =
          entry.folder() ? S_ISDIR(status.st_mode)
                         : S_ISREG(status.st_mode) && std::cmp_equal(status.st_size, entry.size());
      if (!alike) throw_name_taken(entry);
      return {entry.folder() ? 0 : entry.size(), true};
    }
    if (errno != ENOENT) throw_file_error("create", entry.path());
  }
  if (entry.folder() ||
      fstatat(partials_.get(), partial_name(entry).c_str(), &status, AT_SYMLINK_NOFOLLOW) != 0)
    return {};
  return {std::cmp_less_equal(status.st_size, entry.size())
              ? static_cast<std::uint64_t>(status.st_size)
              : 0};
}

void Store::check_space(std::uint64_t bytes) const {
  struct statvfs disk{};
  if (fstatvfs(root_.get(), &disk) != 0 || disk.f_blocks == 0) return;
  const std::uint64_t free = (geteuid() == 0 ? disk.f_bfree : disk.f_bavail) * disk.f_frsize;
  if (bytes > free) {
    throw std::system_error(make_error_code(std::errc::no_space_on_device),
                            "the disk is too full for " + std::to_string(bytes) + " more bytes");
  }
}

File Store::open(const wire::FileEntry& entry, const Holding& holding) {
  constexpr int flags = O_NOFOLLOW | O_CLOEXEC | O_NONBLOCK;
  if (holding.final) {
    const auto [parent, leaf] = split_leaf(entry.path());
    return {openat(folder_at(parent, true)->get(), leaf.c_str(), flags | O_RDONLY), entry.path()};
  }
  return {openat(partials_.get(), partial_name(entry).c_str(),
                 flags | O_RDWR | O_CREAT | (holding.size == 0 ? O_TRUNC : 0),
                 entry.executable() ? 0777 : 0666),
          entry.path()};
}

void Store::finish(const File& file, const wire::FileEntry& entry) {
  const std::array<timespec, 2> times = {
      timespec{0, UTIME_OMIT}, timespec{entry.modified_seconds(), entry.modified_nanoseconds()}};
  // A folder that was here before may belong to someone else.
  if (futimens(file.get(), times.data()) != 0 && !entry.folder())
    throw_file_error("set the time of", entry.path());
}

void Store::commit(const wire::FileBatch& batch, const std::vector<Holding>& holdings) {
  sync_each_ = batch.entries_size() <= max_synced_singly;
  if (!sync_each_) sync_file_system(root_);
  for (int i = 0; i < batch.entries_size(); ++i) {
    const wire::FileEntry& entry = batch.entries(i);
    if (entry.folder()) {
      finish(*folder_at(entry.path(), true), entry);
      continue;
    }
    if (sync_each_) open(entry, {1, holdings[i].final}).sync();
    const auto [parent, leaf] = split_leaf(entry.path());
    const File& folder = *folder_at(parent, true);
    if (!holdings[i].final &&
        !rename_new(partials_.get(), partial_name(entry).c_str(), folder.get(), leaf.c_str())) {
      if (errno == EEXIST) throw_name_taken(entry);
      throw_file_error("create", entry.path());
    }
    if (sync_each_) folder.sync();
  }
  if (!sync_each_) sync_file_system(root_);
}

void Store::discard_partials() {
  std::error_code ignored;
  for (const auto& partial :
       std::filesystem::directory_iterator(folder_ / partial_folder / transfer_name_, ignored)) {
    unlinkat(partials_.get(), partial.path().filename().c_str(), 0);
  }
}

const File* Store::folder_at(std::string_view path, bool create) {
  if (path.empty()) return &root_;
  if (path == last_path_) return &last_folder_;
  File folder;
  for (std::size_t start = 0; start < path.size();) {
    const std::size_t end = std::min(path.find('/', start), path.size());
    const std::string part(path.substr(start, end - start));
    const File& parent = folder ? folder : root_;
    int descriptor = openat(parent.get(), part.c_str(), folder_flags);
    if (descriptor < 0 && errno == ENOENT) {
      if (!create) return nullptr;
      if (mkdirat(parent.get(), part.c_str(), 0777) != 0 && errno != EEXIST)
        throw_file_error("create", path.substr(0, end));
      if (sync_each_) parent.sync();
      descriptor = openat(parent.get(), part.c_str(), folder_flags);
    }
    if (descriptor < 0 && (errno == ENOTDIR || errno == ELOOP)) {
      throw std::system_error(Error::transfer_failed,
                              printable(path.substr(0, end)) +
                                  " exists already and is not a folder; rename or remove it");
    }
    folder = File(descriptor, std::string(path.substr(0, end)));
    start = end + 1;
  }
  last_path_ = path;
  last_folder_ = std::move(folder);
  return &last_folder_;
}

}  // namespace warren::detail
