// Files. A failure is a `std::system_error` that names the file, and compares to `std::errc`.
#pragma once

#include <filesystem>
#include <utility>

#include "crypto/src/text.hpp"

namespace warren::detail {

/// Says "cannot VERB NAME".
[[noreturn]] inline void throw_file_error(std::error_code error, std::string_view verb,
                                          std::string_view name) {
  throw std::system_error(error, "cannot " + std::string(verb) + " " + printable(name));
}

/// `std::errc` has no name for it.
bool is_over_quota(std::error_code error);

/// Since 1970.
struct FileTime {
  std::int64_t seconds = 0;
  std::uint32_t nanoseconds = 0;

  friend bool operator==(const FileTime&, const FileTime&) = default;
};

/// As in POSIX: three bits each for the owner, the group and the others, and the sticky bit.
using Permissions = std::uint32_t;

inline constexpr Permissions owner_permissions = 0700;

struct FileStatus {
  enum class Kind : std::uint8_t { file, folder, link, other };

  Kind kind = Kind::other;
  std::uint64_t size = 0;
  /// What it takes on the disk, which is less if it has holes.
  std::uint64_t allocated = 0;
  FileTime modified;
  Permissions permissions = 0;
  /// The disk, and the file on it.
  std::pair<std::uint64_t, std::uint64_t> id;
};

/// An open file, and its name for messages.
class File {
 public:
  /// The system's own, for its platform folder alone.
  using Handle = std::intptr_t;

  /// For reading. It may be a pipe.
  static File open(const std::filesystem::path& path);
  /// The same, but does not wait if a pipe has taken the place of the file.
  static File open_without_waiting(const std::filesystem::path& path);
  /// For writing. If it is missing it is made, for its owner alone.
  static File create_private(const std::filesystem::path& path);
  /// The same, but none if the name is taken.
  static std::optional<File> create_new_private(const std::filesystem::path& path);

  File() = default;
  /// Takes the result of the system's call that opens it, and throws if that failed.
  File(Handle handle, std::string name);
  File(File&& other) noexcept
      : handle_(std::exchange(other.handle_, none)), name_(std::move(other.name_)) {}
  File& operator=(File&& other) noexcept {
    std::swap(handle_, other.handle_);
    std::swap(name_, other.name_);
    return *this;
  }
  ~File();

  Handle handle() const { return handle_; }
  explicit operator bool() const { return handle_ != none; }
  const std::string& name() const { return name_; }
  /// None if the system cannot tell.
  std::optional<FileStatus> status() const;

  /// Fills `out`, unless the file ends first.
  std::size_t read(ByteSpan out, std::uint64_t offset) const;
  /// Some of the bytes that come next, as a pipe gives them. 0 at the end.
  std::size_t read_next(ByteSpan out) const;
  void write(ByteView bytes, std::uint64_t offset) const;
  void resize(std::uint64_t size) const;
  /// Where the first data, or the first hole, at or after `offset` begins. The end counts as both.
  std::uint64_t next_data(std::uint64_t offset) const;
  std::uint64_t next_hole(std::uint64_t offset) const;
  /// Does what it can, and reports nothing. It keeps a set-group-ID bit of a folder.
  void set_permissions(Permissions permissions) const;
  /// Does nothing on a disk that does not let this user set times.
  void set_modified(FileTime time) const;
  /// A hint to begin writing this range to the disk.
  void start_writeback(std::uint64_t offset, std::uint64_t size) const;
  void sync() const;

 private:
  static constexpr Handle none = -1;

  Handle handle_ = none;
  std::string name_;
};

/// The same place, in a form that the system's calls take however long it is.
std::filesystem::path system_path(const std::filesystem::path& path);
/// False too if the system does not tell.
bool path_exists(const std::filesystem::path& path, bool follow_links = true);
FileStatus file_status(const std::filesystem::path& path, bool follow_links);
/// Throws unless this process may read the file, or list and enter the folder, that has `status`.
void check_readable(const std::filesystem::path& path, const FileStatus& status);
/// Whether one name fits a pattern of the shell, in which a leading dot is nothing special.
bool matches_wildcard(const std::string& pattern, const std::string& name);

/// Makes a file for its owner alone that has its name only once it is whole and synced. If the name
/// is taken, what is there stays.
void publish_private_file(const std::filesystem::path& path, ByteView content);

}  // namespace warren::detail
