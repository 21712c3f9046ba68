// What the Windows sources of files and folders share.
#pragma once

// clang-format off
#include <winsock2.h>
#include <windows.h>
#include <winternl.h>
// clang-format on

#include "lib/src/platform/file.hpp"

namespace warren::detail {

/// Others may do anything to a file that is open here, as on other systems.
inline constexpr DWORD share_all = FILE_SHARE_READ | FILE_SHARE_WRITE | FILE_SHARE_DELETE;

// NOLINTNEXTLINE(performance-no-int-to-ptr): a handle is a number
inline HANDLE handle_of(const File& file) { return reinterpret_cast<HANDLE>(file.handle()); }
inline File::Handle to_handle(HANDLE handle) { return reinterpret_cast<File::Handle>(handle); }

/// The thread's last error, in the generic category if that has one like it.
std::error_code last_error();
[[noreturn]] void throw_last_error(std::string_view verb, std::string_view name);
/// Makes it the thread's last error, unless it is a success.
bool succeeded(NTSTATUS status);

/// None if `text` is not valid UTF-8.
std::optional<std::wstring> to_wide(std::string_view text);
/// Half of a surrogate pair becomes U+FFFD.
std::string to_narrow(std::wstring_view text);

/// `CreateFileW` on a path of any length.
HANDLE open_path(const std::filesystem::path& path, DWORD access, DWORD disposition,
                 DWORD flags = 0, SECURITY_ATTRIBUTES* security = nullptr);
/// False, with the last error set, if it fails.
bool set_modified_time(HANDLE file, FileTime time);

/// A security descriptor that admits this process's user and the system, and inherits nothing.
class OwnerOnly {
 public:
  OwnerOnly();
  OwnerOnly(const OwnerOnly&) = delete;
  OwnerOnly& operator=(const OwnerOnly&) = delete;
  ~OwnerOnly() { LocalFree(attributes_.lpSecurityDescriptor); }

  SECURITY_ATTRIBUTES* attributes() { return &attributes_; }

 private:
  SECURITY_ATTRIBUTES attributes_{sizeof(SECURITY_ATTRIBUTES), nullptr, FALSE};
};

}  // namespace warren::detail
