// Entries are opened relative to their folder's handle, which only the native API can do.
#include "lib/src/platform/folder.hpp"

#include <algorithm>
#include <cstring>

#include "crypto/src/primitives.hpp"
#include "lib/src/platform/windows/win32.hpp"
#include "lib/src/platform/windows_names.hpp"

namespace warren::detail {
namespace {

constexpr ACCESS_MASK folder_access = FILE_LIST_DIRECTORY | FILE_TRAVERSE | FILE_READ_ATTRIBUTES;

/// None, with the last error set, if Windows would read it as more than a name.
std::optional<std::wstring> entry_name(const std::string& name) {
  std::optional<std::wstring> wide = is_windows_name(name) ? to_wide(name) : std::nullopt;
  if (!wide) SetLastError(ERROR_INVALID_NAME);
  return wide;
}

/// It opens a link itself. An empty name opens the folder anew. False, with the last error set, if
/// it fails.
File open_entry(const File& folder, const std::string& name, ACCESS_MASK access, ULONG disposition,
                ULONG options = 0, std::string shown = {}) {
  std::optional<std::wstring> wide = name.empty() ? std::wstring() : entry_name(name);
  if (!wide) return {};
  const auto size = static_cast<USHORT>(wide->size() * sizeof(wchar_t));
  UNICODE_STRING text{size, size, wide->data()};
  OBJECT_ATTRIBUTES object{.Length = sizeof object,
                           .RootDirectory = handle_of(folder),
                           .ObjectName = &text,
                           .Attributes = OBJ_CASE_INSENSITIVE};
  IO_STATUS_BLOCK outcome{};
  HANDLE handle = nullptr;
  const NTSTATUS status =
      NtCreateFile(&handle, access | FILE_READ_ATTRIBUTES | SYNCHRONIZE, &object, &outcome, nullptr,
                   FILE_ATTRIBUTE_NORMAL, share_all, disposition,
                   options | FILE_OPEN_REPARSE_POINT | FILE_SYNCHRONOUS_IO_NONALERT, nullptr, 0);
  wide.reset();
  return succeeded(status) ? File(to_handle(handle), std::move(shown)) : File();
}

/// The same, for an entry that must be of this kind, and so no link.
File open_as(FileStatus::Kind kind, const File& folder, const std::string& name, ACCESS_MASK access,
             ULONG disposition, const std::string& shown) {
  const bool is_folder = kind == FileStatus::Kind::folder;
  File file = open_entry(folder, name, access, disposition,
                         is_folder ? FILE_DIRECTORY_FILE : FILE_NON_DIRECTORY_FILE, shown);
  if (!file) return file;
  const std::optional<FileStatus> status = file.status();
  if (status && status->kind == kind) return file;
  file = File();
  SetLastError(is_folder ? ERROR_DIRECTORY : ERROR_ACCESS_DENIED);
  return file;
}

File or_throw(File file, std::string_view shown) {
  if (!file) throw_last_error("open", shown);
  return file;
}

/// False, with the last error set, if it fails.
bool rename_entry(const File& folder, const std::string& name, const File& to,
                  const std::string& new_name, bool replace) {
  const std::optional<std::wstring> wide = entry_name(new_name);
  if (!wide) return false;
  struct {
    FILE_RENAME_INFO info;
    std::array<wchar_t, max_windows_name_size> rest_of_name;
  } request{};
  request.info.ReplaceIfExists = replace ? TRUE : FALSE;
  request.info.RootDirectory = handle_of(to);
  request.info.FileNameLength = static_cast<DWORD>(wide->size() * sizeof(wchar_t));
  std::memcpy(reinterpret_cast<char*>(&request) + offsetof(FILE_RENAME_INFO, FileName),
              wide->data(), request.info.FileNameLength);
  File entry = open_entry(folder, name, DELETE, FILE_OPEN);
  if (!entry) return false;
  IO_STATUS_BLOCK outcome{};
  const NTSTATUS status = NtSetInformationFile(handle_of(entry), &outcome, &request, sizeof request,
                                               FileRenameInformation);
  entry = File();
  return succeeded(status);
}

/// The name goes when the last handle of the entry is closed.
void remove_entry(const File& folder, const std::string& name, ULONG kind) {
  const File entry = open_entry(folder, name, DELETE, FILE_OPEN, kind);
  FILE_DISPOSITION_INFO remove{TRUE};
  if (entry)
    SetFileInformationByHandle(handle_of(entry), FileDispositionInfo, &remove, sizeof remove);
}

/// Adds the next few names of an open folder. False at its end, or with `error` set.
bool read_names(const File& folder, std::vector<std::string>& names, std::error_code& error) {
  std::vector<FILE_ID_BOTH_DIR_INFO> room(256);
  if (GetFileInformationByHandleEx(handle_of(folder), FileIdBothDirectoryInfo, room.data(),
                                   static_cast<DWORD>(room.size() * sizeof room[0])) == 0) {
    if (GetLastError() != ERROR_NO_MORE_FILES && GetLastError() != ERROR_FILE_NOT_FOUND)
      error = last_error();
    return false;
  }
  for (const char* at = reinterpret_cast<const char*>(room.data());;) {
    const auto* entry = reinterpret_cast<const FILE_ID_BOTH_DIR_INFO*>(at);
    std::string name = to_narrow({entry->FileName, entry->FileNameLength / sizeof(wchar_t)});
    if (name != "." && name != "..") names.push_back(std::move(name));
    if (entry->NextEntryOffset == 0) return true;
    at += entry->NextEntryOffset;
  }
}

File open_folder_at(const std::filesystem::path& path, ACCESS_MASK access, std::string shown) {
  File folder(to_handle(open_path(path, access, OPEN_EXISTING, FILE_FLAG_BACKUP_SEMANTICS)),
              std::move(shown));
  const std::optional<FileStatus> status = folder.status();
  if (!status || status->kind != FileStatus::Kind::folder)
    throw_file_error(make_error_code(std::errc::not_a_directory), "open", folder.name());
  return folder;
}

}  // namespace

bool is_entry_name(const std::string& name) { return entry_name(name).has_value(); }

Folder::Folder(const std::filesystem::path& path, std::string shown)
    : file_(open_folder_at(path, folder_access, std::move(shown))) {}

std::vector<std::string> Folder::names(std::size_t most) const {
  // A position belongs to an open folder, so each listing needs its own.
  const File listing = open_entry(file_, "", FILE_LIST_DIRECTORY, FILE_OPEN, FILE_DIRECTORY_FILE);
  if (!listing) throw_last_error("read", file_.name());
  std::vector<std::string> names;
  std::error_code error;
  while (names.size() < most && read_names(listing, names, error)) {
  }
  if (error) throw_file_error(error, "read", file_.name());
  names.resize(std::min(most, names.size()));
  return names;
}

std::optional<FileStatus> Folder::find(const std::string& name, std::error_code& error) const {
  error.clear();
  const File entry = open_entry(file_, name, 0, FILE_OPEN);
  const std::optional<FileStatus> status = entry ? entry.status() : std::nullopt;
  if (!status && last_error() != std::errc::no_such_file_or_directory) error = last_error();
  return status;
}

Folder Folder::open_folder(const std::string& name, std::string shown) const {
  std::optional<Folder> folder = find_folder(name, shown);
  if (!folder)
    throw_file_error(make_error_code(std::errc::no_such_file_or_directory), "open", shown);
  return std::move(*folder);
}

std::optional<Folder> Folder::find_folder(const std::string& name, std::string shown) const {
  File folder = open_as(FileStatus::Kind::folder, file_, name, folder_access, FILE_OPEN, shown);
  if (!folder && last_error() == std::errc::no_such_file_or_directory) return std::nullopt;
  return Folder(or_throw(std::move(folder), shown));
}

bool Folder::make_folder(const std::string& name, std::string_view shown,
                         Permissions /*permissions*/) const {
  if (open_entry(file_, name, FILE_LIST_DIRECTORY, FILE_CREATE, FILE_DIRECTORY_FILE)) return true;
  if (last_error() != std::errc::file_exists) throw_last_error("create", shown);
  return false;
}

// Making a link takes a privilege that few users have, and Windows reads its target differently.
bool Folder::make_link(const std::string& name, const std::string& /*target*/,
                       FileTime /*modified*/) const {
  throw_file_error(make_error_code(std::errc::operation_not_supported), "create", name);
}

std::string Folder::read_link(const std::string& /*name*/) const { return {}; }

File Folder::open_to_read(const std::string& name, std::string shown) const {
  return or_throw(open_as(FileStatus::Kind::file, file_, name, FILE_GENERIC_READ, FILE_OPEN, shown),
                  shown);
}

File Folder::open_to_write(const std::string& name, std::string shown, WriteOptions options) const {
  File file = or_throw(open_as(FileStatus::Kind::file, file_, name, GENERIC_READ | GENERIC_WRITE,
                               FILE_OPEN_IF, shown),
                       shown);
  if (options.truncate) file.resize(0);
  return file;
}

bool Folder::move_file(const std::string& name, const Folder& to, const std::string& new_name,
                       std::string_view shown) const {
  if (rename_entry(file_, name, to.file_, new_name, false)) return true;
  if (last_error() != std::errc::file_exists) throw_last_error("create", shown);
  return false;
}

void Folder::replace_file(const std::string& name, const Folder& to, const std::string& new_name,
                          std::string_view shown) const {
  if (!rename_entry(file_, name, to.file_, new_name, true)) throw_last_error("replace", shown);
}

void Folder::remove_file(const std::string& name) const {
  remove_entry(file_, name, FILE_NON_DIRECTORY_FILE);
}

void Folder::remove_empty_folder(const std::string& name) const {
  remove_entry(file_, name, FILE_DIRECTORY_FILE);
}

void Folder::set_modified(FileTime time) const {
  if (const File self =
          open_entry(file_, "", FILE_WRITE_ATTRIBUTES, FILE_OPEN, FILE_DIRECTORY_FILE))
    set_modified_time(handle_of(self), time);
}

void Folder::set_permissions(const std::string& /*name*/, Permissions /*permissions*/) const {}

bool Folder::try_lock() const {
  if (lock_) return true;
  // Windows cannot lock a folder. Of all who ask for an object named after it, one creates it.
  const std::optional<FileStatus> found = status();
  if (!found) return false;
  const std::wstring name = L"Global\\warren-folder-" + std::to_wstring(found->id.first) + L"-" +
                            std::to_wstring(found->id.second);
  HANDLE event = CreateEventW(nullptr, TRUE, FALSE, name.c_str());
  const bool taken = GetLastError() == ERROR_ALREADY_EXISTS;
  if (event == nullptr) return false;
  File lock(to_handle(event), "");
  FILE_STANDARD_INFO state{};
  GetFileInformationByHandleEx(handle_of(file_), FileStandardInfo, &state, sizeof state);
  if (taken || state.DeletePending != 0) return false;
  lock_ = std::move(lock);
  return true;
}

std::optional<std::uint64_t> Folder::free_space() const {
  FILE_FS_SIZE_INFORMATION disk{};
  IO_STATUS_BLOCK outcome{};
  if (!succeeded(NtQueryVolumeInformationFile(handle_of(file_), &outcome, &disk, sizeof disk,
                                              FileFsSizeInformation)))
    return std::nullopt;
  return disk.AvailableAllocationUnits.QuadPart * disk.SectorsPerAllocationUnit *
         disk.BytesPerSector;
}

void Folder::sync() const {
  // Only a handle that may write can flush, and not every disk can flush a folder.
  if (const File self = open_entry(file_, "", FILE_ADD_FILE, FILE_OPEN, FILE_DIRECTORY_FILE))
    FlushFileBuffers(handle_of(self));
}

// Flushing a volume takes an administrator.
bool Folder::can_sync_file_system() { return false; }

void Folder::sync_file_system(std::string_view shown) const {
  throw_file_error(make_error_code(std::errc::operation_not_supported), "sync", shown);
}

struct FolderListing::State {
  File folder;
  std::vector<std::string> names;
  std::size_t taken = 0;
};

FolderListing::FolderListing(const std::filesystem::path& path)
    : state_(std::make_shared<State>(State{open_folder_at(path, folder_access, path.string())})) {}

std::optional<std::string> FolderListing::next(std::error_code& error) {
  while (state_->taken == state_->names.size()) {
    state_->names.clear();
    state_->taken = 0;
    if (!read_names(state_->folder, state_->names, error)) return std::nullopt;
  }
  return std::move(state_->names[state_->taken++]);
}

bool make_folders(const std::filesystem::path& folder, std::error_code& error) {
  const std::filesystem::path whole = system_path(folder);
  error.clear();
  if (CreateDirectoryW(whole.c_str(), nullptr) != 0) return true;
  error = last_error();
  const DWORD attributes = GetFileAttributesW(whole.c_str());
  if (attributes != INVALID_FILE_ATTRIBUTES && (attributes & FILE_ATTRIBUTE_DIRECTORY) != 0) {
    error.clear();
    return false;
  }
  if (error == std::errc::file_exists) error = make_error_code(std::errc::not_a_directory);
  const std::filesystem::path parent = (folder / "").parent_path().parent_path();
  if (error != std::errc::no_such_file_or_directory || !parent.has_relative_path()) return false;
  if (make_folders(parent, error); error) return false;
  if (CreateDirectoryW(whole.c_str(), nullptr) != 0) return true;
  if (GetLastError() != ERROR_ALREADY_EXISTS) error = last_error();
  return false;
}

void check_writable(const std::filesystem::path& folder) {
  try {
    open_folder_at(folder, FILE_ADD_FILE | FILE_ADD_SUBDIRECTORY | FILE_READ_ATTRIBUTES, "");
  } catch (const std::system_error& error) {
    throw_file_error(error.code(), "write to", folder.string());
  }
}

void make_private(const std::filesystem::path& folder) {
  OwnerOnly security;
  SetFileSecurityW(system_path(folder).c_str(),
                   DACL_SECURITY_INFORMATION | PROTECTED_DACL_SECURITY_INFORMATION,
                   security.attributes()->lpSecurityDescriptor);
}

std::filesystem::path make_temporary_folder(std::string_view prefix) {
  std::array<std::uint8_t, 6> suffix{};
  system_random(suffix);
  const std::string name = std::string(prefix) + to_hex(suffix);
  std::filesystem::path path = std::filesystem::temp_directory_path() / name;
  OwnerOnly security;
  if (CreateDirectoryW(path.c_str(), security.attributes()) == 0) throw_last_error("create", name);
  return path;
}

}  // namespace warren::detail
