#include "lib/src/platform/windows/win32.hpp"

#include <sddl.h>

namespace warren::detail {
namespace {

// Windows counts in units of 100 ns, from 1601.
constexpr std::int64_t ticks_per_second = 10'000'000;
constexpr std::int64_t seconds_before_1970 = 11'644'473'600;

std::wstring own_user_sid() {
  HANDLE opened = INVALID_HANDLE_VALUE;
  OpenProcessToken(GetCurrentProcess(), TOKEN_QUERY, &opened);
  const File token(to_handle(opened), "the token of this process");
  struct {
    TOKEN_USER user;
    std::array<std::uint8_t, SECURITY_MAX_SID_SIZE> sid;
  } found{};
  DWORD size = 0;
  wchar_t* text = nullptr;
  if (GetTokenInformation(opened, TokenUser, &found, sizeof found, &size) == 0 ||
      ConvertSidToStringSidW(found.user.User.Sid, &text) == 0)
    throw_last_error("read", token.name());
  std::wstring sid = text;
  LocalFree(text);
  return sid;
}

}  // namespace

std::error_code last_error() {
  using enum std::errc;
  const DWORD error = GetLastError();
  switch (error) {
    case ERROR_FILE_NOT_FOUND:
    case ERROR_PATH_NOT_FOUND:
    case ERROR_DELETE_PENDING:
      return make_error_code(no_such_file_or_directory);
    case ERROR_FILE_EXISTS:
    case ERROR_ALREADY_EXISTS:
      return make_error_code(file_exists);
    case ERROR_ACCESS_DENIED:
      return make_error_code(permission_denied);
    case ERROR_INVALID_NAME:
    case ERROR_BAD_PATHNAME:
      return make_error_code(invalid_argument);
    case ERROR_FILENAME_EXCED_RANGE:
      return make_error_code(filename_too_long);
    case ERROR_DIRECTORY:
      return make_error_code(not_a_directory);
    case ERROR_DISK_FULL:
    case ERROR_HANDLE_DISK_FULL:
      return make_error_code(no_space_on_device);
    case ERROR_FILE_TOO_LARGE:
      return make_error_code(file_too_large);
    case ERROR_WRITE_PROTECT:
      return make_error_code(read_only_file_system);
    case ERROR_NOT_READY:
    case ERROR_DEV_NOT_EXIST:
      return make_error_code(no_such_device);
    default:
      return {static_cast<int>(error), std::system_category()};
  }
}

void throw_last_error(std::string_view verb, std::string_view name) {
  throw_file_error(last_error(), verb, name);
}

bool succeeded(NTSTATUS status) {
  // Its usual translation is "access denied".
  constexpr auto delete_pending = static_cast<NTSTATUS>(0xc0000056);
  if (status < 0)
    SetLastError(status == delete_pending ? ERROR_DELETE_PENDING : RtlNtStatusToDosError(status));
  return status >= 0;
}

std::optional<std::wstring> to_wide(std::string_view text) {
  std::wstring wide(text.size(), 0);
  const auto size = static_cast<int>(text.size());
  wide.resize(
      // NOLINTNEXTLINE(bugprone-suspicious-stringview-data-usage): it is given the size
      MultiByteToWideChar(CP_UTF8, MB_ERR_INVALID_CHARS, text.data(), size, wide.data(), size));
  if (wide.empty() && !text.empty()) return std::nullopt;
  return wide;
}

std::string to_narrow(std::wstring_view text) {
  std::string narrow(text.size() * 3, 0);
  narrow.resize(WideCharToMultiByte(CP_UTF8, 0, text.data(), static_cast<int>(text.size()),
                                    narrow.data(), static_cast<int>(narrow.size()), nullptr,
                                    nullptr));
  return narrow;
}

std::filesystem::path system_path(const std::filesystem::path& path) {
  std::wstring full(GetFullPathNameW(path.c_str(), 0, nullptr, nullptr), 0);
  full.resize(
      GetFullPathNameW(path.c_str(), static_cast<DWORD>(full.size()), full.data(), nullptr));
  // With room for what Windows and SQLite add to a name. The others are special already.
  if (full.size() < MAX_PATH - 32 || full.starts_with(LR"(\\?\)") || full.starts_with(LR"(\\.\)"))
    return path;
  return full.starts_with(LR"(\\)") ? LR"(\\?\UNC)" + full.substr(1) : LR"(\\?\)" + full;
}

HANDLE open_path(const std::filesystem::path& path, DWORD access, DWORD disposition, DWORD flags,
                 SECURITY_ATTRIBUTES* security) {
  HANDLE handle = INVALID_HANDLE_VALUE;
  DWORD error = 0;
  {
    const std::filesystem::path whole = system_path(path);
    handle = CreateFileW(whole.c_str(), access, share_all, security, disposition, flags, nullptr);
    error = GetLastError();
  }
  SetLastError(error);
  return handle;
}

std::optional<FileStatus> File::status() const {
  FileStatus status;
  BY_HANDLE_FILE_INFORMATION found{};
  if (GetFileType(handle_of(*this)) != FILE_TYPE_DISK) return status;
  if (GetFileInformationByHandle(handle_of(*this), &found) == 0) return std::nullopt;
  const auto joined = [](std::uint64_t high, DWORD low) { return high << 32 | low; };
  const bool is_folder = (found.dwFileAttributes & FILE_ATTRIBUTE_DIRECTORY) != 0;
  status.kind = is_folder ? FileStatus::Kind::folder : FileStatus::Kind::file;
  // Links and junctions stand for another name. Other reparse points, such as OneDrive's, do not.
  if (FILE_ATTRIBUTE_TAG_INFO tag{};
      (found.dwFileAttributes & FILE_ATTRIBUTE_REPARSE_POINT) != 0 &&
      (GetFileInformationByHandleEx(handle_of(*this), FileAttributeTagInfo, &tag, sizeof tag) ==
           0 ||
       IsReparseTagNameSurrogate(tag.ReparseTag)))
    status.kind = FileStatus::Kind::link;
  status.allocated = status.size = joined(found.nFileSizeHigh, found.nFileSizeLow);
  const auto ticks = static_cast<std::int64_t>(
      joined(found.ftLastWriteTime.dwHighDateTime, found.ftLastWriteTime.dwLowDateTime));
  status.modified = {ticks / ticks_per_second - seconds_before_1970,
                     static_cast<std::uint32_t>(ticks % ticks_per_second * 100)};
  const bool read_only = (found.dwFileAttributes & FILE_ATTRIBUTE_READONLY) != 0;
  status.permissions = is_folder ? 0755 : read_only ? 0444 : 0644;
  status.id = {found.dwVolumeSerialNumber, joined(found.nFileIndexHigh, found.nFileIndexLow)};
  return status;
}

bool set_modified_time(HANDLE file, FileTime time) {
  // Zero and the negative values are commands.
  const std::int64_t seconds = std::clamp(time.seconds, 1 - seconds_before_1970,
                                          INT64_MAX / ticks_per_second - seconds_before_1970 - 9);
  const std::int64_t ticks =
      (seconds + seconds_before_1970) * ticks_per_second + time.nanoseconds / 100;
  const FILETIME written{static_cast<DWORD>(ticks), static_cast<DWORD>(ticks >> 32)};
  return SetFileTime(file, nullptr, nullptr, &written) != 0;
}

OwnerOnly::OwnerOnly() {
  const std::wstring text = L"D:P(A;OICI;FA;;;" + own_user_sid() + L")(A;OICI;FA;;;SY)";
  if (ConvertStringSecurityDescriptorToSecurityDescriptorW(
          text.c_str(), SDDL_REVISION_1, &attributes_.lpSecurityDescriptor, nullptr) == 0)
    throw_last_error("make", "a security descriptor");
}

}  // namespace warren::detail
