#include "lib/src/platform/file.hpp"

#include "crypto/src/primitives.hpp"
#include "lib/src/platform/utf8_path.hpp"
#include "lib/src/platform/windows/win32.hpp"
#include "transport/src/runtime/coroutine.hpp"

namespace warren::detail {
namespace {

DWORD piece_size(std::size_t size) {
  return static_cast<DWORD>(std::min<std::size_t>(size, 1 << 30));
}

OVERLAPPED at_offset(std::uint64_t offset) {
  OVERLAPPED position{};
  position.Offset = static_cast<DWORD>(offset);
  position.OffsetHigh = static_cast<DWORD>(offset >> 32);
  return position;
}

std::size_t read_piece(const File& file, ByteSpan out, OVERLAPPED* position) {
  DWORD size = 0;
  if (ReadFile(handle_of(file), out.data(), piece_size(out.size()), &size, position) == 0 &&
      GetLastError() != ERROR_HANDLE_EOF && GetLastError() != ERROR_BROKEN_PIPE)
    throw_last_error("read", file.name());
  return size;
}

std::optional<File> open_for_status(const std::filesystem::path& path, bool follow_links) {
  HANDLE handle =
      open_path(path, FILE_READ_ATTRIBUTES, OPEN_EXISTING,
                FILE_FLAG_BACKUP_SEMANTICS | (follow_links ? 0 : FILE_FLAG_OPEN_REPARSE_POINT));
  if (handle == INVALID_HANDLE_VALUE) return std::nullopt;
  return File(to_handle(handle), "");
}

/// Whether `letter` is in the set that `pattern` begins with, which this takes off. None if the
/// pattern begins with no set.
std::optional<bool> take_set(std::string_view& pattern, unsigned char letter) {
  if (!pattern.starts_with('[')) return std::nullopt;
  const bool negated = pattern.starts_with("[!") || pattern.starts_with("[^");
  const std::size_t first = negated ? 2 : 1;
  const std::size_t end = pattern.find(']', first + 1);
  if (end == std::string_view::npos) return std::nullopt;
  bool found = false;
  for (std::size_t i = first; i < end; ++i) {
    const auto low = static_cast<unsigned char>(pattern[i]);
    if (pattern[i + 1] == '-' && i + 2 < end) i += 2;
    found |= low <= letter && letter <= static_cast<unsigned char>(pattern[i]);
  }
  pattern.remove_prefix(end + 1);
  return found != negated;
}

/// Takes off what stands for one byte, and tells whether that fits `letter`.
bool take_one(std::string_view& pattern, char letter) {
  if (pattern.empty()) return false;
  if (const std::optional<bool> in_set = take_set(pattern, letter)) return *in_set;
  const bool escaped = pattern.size() > 1 && pattern.front() == '\\';
  const char wanted = pattern[escaped ? 1 : 0];
  pattern.remove_prefix(escaped ? 2 : 1);
  return wanted == letter || (wanted == '?' && !escaped);
}

}  // namespace

bool is_over_quota(std::error_code error) {
  // ERROR_DISK_QUOTA_EXCEEDED, which MinGW lacks.
  return error == std::error_code(1295, std::system_category());
}

File File::open(const std::filesystem::path& path) {
  std::string name = path.string();
  return {to_handle(open_path(path, GENERIC_READ, OPEN_EXISTING)), std::move(name)};
}

// A pipe has no place among the files here.
File File::open_without_waiting(const std::filesystem::path& path) { return open(path); }

File File::create_private(const std::filesystem::path& path) {
  std::string name = path.string();
  OwnerOnly security;
  return {to_handle(open_path(path, GENERIC_WRITE, OPEN_ALWAYS, 0, security.attributes())),
          std::move(name)};
}

std::optional<File> File::create_new_private(const std::filesystem::path& path) {
  std::string name = path.string();
  OwnerOnly security;
  HANDLE handle = open_path(path, GENERIC_WRITE, CREATE_NEW, 0, security.attributes());
  if (handle == INVALID_HANDLE_VALUE && last_error() == std::errc::file_exists) return std::nullopt;
  return File(to_handle(handle), std::move(name));
}

File::File(Handle handle, std::string name) : handle_(handle), name_(std::move(name)) {
  if (handle == none) throw_last_error("open", name_);
}

File::~File() {
  if (handle_ != none) CloseHandle(handle_of(*this));
}

std::size_t File::read(ByteSpan out, std::uint64_t offset) const {
  std::size_t done = 0;
  while (done < out.size()) {
    OVERLAPPED position = at_offset(offset + done);
    const std::size_t size = read_piece(*this, out.subspan(done), &position);
    if (size == 0) break;
    done += size;
  }
  return done;
}

std::size_t File::read_next(ByteSpan out) const { return read_piece(*this, out, nullptr); }

void File::write(ByteView bytes, std::uint64_t offset) const {
  for (std::size_t done = 0; done < bytes.size();) {
    OVERLAPPED position = at_offset(offset + done);
    DWORD size = 0;
    if (WriteFile(handle_of(*this), bytes.data() + done, piece_size(bytes.size() - done), &size,
                  &position) == 0)
      throw_last_error("write", name_);
    done += size;
  }
}

void File::resize(std::uint64_t size) const {
  FILE_END_OF_FILE_INFO end{};
  end.EndOfFile.QuadPart = static_cast<LONGLONG>(size);
  if (SetFileInformationByHandle(handle_of(*this), FileEndOfFileInfo, &end, sizeof end) == 0)
    throw_last_error("write", name_);
}

// Holes are read, and written, as zeros.
std::uint64_t File::next_data(std::uint64_t offset) const {
  return std::min(offset, next_hole(offset));
}

std::uint64_t File::next_hole(std::uint64_t /*offset*/) const {
  LARGE_INTEGER size{};
  if (GetFileSizeEx(handle_of(*this), &size) == 0) throw_last_error("read", name_);
  return size.QuadPart;
}

// A file has the access list of its folder, which no bits of POSIX can express.
void File::set_permissions(Permissions /*permissions*/) const {}

void File::set_modified(FileTime time) const {
  // FAT refuses a time before 1980.
  if (!set_modified_time(handle_of(*this), time) && GetLastError() != ERROR_ACCESS_DENIED &&
      GetLastError() != ERROR_INVALID_PARAMETER)
    throw_last_error("set the time of", name_);
}

// Windows takes no such hint.
void File::start_writeback(std::uint64_t /*offset*/, std::uint64_t /*size*/) const {}

void File::sync() const {
  // Only a handle that may write can flush.
  if (FlushFileBuffers(handle_of(*this)) == 0 && GetLastError() != ERROR_ACCESS_DENIED &&
      GetLastError() != ERROR_INVALID_FUNCTION)
    throw_last_error("sync", name_);
}

FileStatus file_status(const std::filesystem::path& path, bool follow_links) {
  const std::string name = path.string();
  const std::optional<File> file = open_for_status(path, follow_links);
  const std::optional<FileStatus> status = file ? file->status() : std::nullopt;
  if (!status) throw_last_error("read", name);
  return *status;
}

bool path_exists(const std::filesystem::path& path, bool follow_links) {
  return open_for_status(path, follow_links).has_value();
}

void check_readable(const std::filesystem::path& path, const FileStatus& /*status*/) {
  const std::string name = path.string();
  HANDLE handle = open_path(path, FILE_READ_DATA, OPEN_EXISTING, FILE_FLAG_BACKUP_SEMANTICS);
  if (handle == INVALID_HANDLE_VALUE) throw_last_error("read", name);
  CloseHandle(handle);
}

bool matches_wildcard(const std::string& pattern, const std::string& name) {
  std::string_view rest = pattern;
  // What follows the last star, and where in the name that was last tried.
  std::optional<std::pair<std::string_view, std::size_t>> retry;
  for (std::size_t at = 0; at < name.size();) {
    if (rest.starts_with('*')) {
      rest.remove_prefix(1);
      retry = {rest, at};
    } else if (take_one(rest, name[at])) {
      ++at;
    } else if (retry) {
      rest = retry->first;
      at = ++retry->second;
    } else {
      return false;
    }
  }
  return rest.find_first_not_of('*') == std::string_view::npos;
}

void publish_private_file(const std::filesystem::path& path, ByteView content) {
  const std::string name = path.string();
  std::array<std::uint8_t, 6> suffix{};
  system_random(suffix);
  const std::filesystem::path temporary = system_path(utf8_path(name + "." + to_hex(suffix)));
  const std::filesystem::path target = system_path(path);
  const OnExit cleanup([&] { DeleteFileW(temporary.c_str()); });
  {
    const std::optional<File> file = File::create_new_private(temporary);
    if (!file) throw_file_error(make_error_code(std::errc::file_exists), "create", name);
    file->write(content, 0);
    file->sync();
  }
  if (MoveFileExW(temporary.c_str(), target.c_str(), MOVEFILE_WRITE_THROUGH) == 0 &&
      last_error() != std::errc::file_exists)
    throw_last_error("create", name);
}

}  // namespace warren::detail
