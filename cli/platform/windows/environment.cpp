#include "cli/platform/environment.hpp"

#include <algorithm>

#include "lib/src/platform/utf8_path.hpp"
#include "lib/src/platform/windows/win32.hpp"
// It needs the header above.
#include <shellapi.h>

namespace warren::cli {

// Those of `main` are in the user's code page, which lacks most characters.
std::vector<std::string> command_line(int count, char** /*words*/) {
  wchar_t** wide = CommandLineToArgvW(GetCommandLineW(), &count);
  if (wide == nullptr) throw std::bad_alloc();
  std::vector<std::string> words(count);
  std::transform(wide, wide + count, words.begin(), detail::to_narrow);
  LocalFree(static_cast<void*>(wide));
  return words;
}

std::vector<std::filesystem::path> expand_wildcards(const std::string& word) {
  const std::filesystem::path pattern = detail::utf8_path(word);
  if (pattern.filename().native().find_first_of(L"*?") == std::wstring::npos) return {pattern};
  WIN32_FIND_DATAW found{};
  HANDLE search = FindFirstFileW(pattern.c_str(), &found);
  if (search == INVALID_HANDLE_VALUE) return {pattern};
  std::vector<std::filesystem::path> paths;
  do {
    const std::wstring_view name = found.cFileName;
    if (name != L"." && name != L".." && (found.dwFileAttributes & FILE_ATTRIBUTE_HIDDEN) == 0)
      paths.push_back(pattern.parent_path() / name);
  } while (FindNextFileW(search, &found) != 0);
  FindClose(search);
  if (paths.empty()) paths.push_back(pattern);
  return paths;
}

std::optional<std::string> variable(const std::string& name) {
  const wchar_t* text = _wgetenv(std::wstring(name.begin(), name.end()).c_str());
  if (text == nullptr || *text == L'\0') return std::nullopt;
  return detail::to_narrow(text);
}

std::optional<std::string> home_folder() { return variable("USERPROFILE"); }

// Not %APPDATA%, which may follow the user to other machines: each must have an ID of its own.
std::optional<std::filesystem::path> default_state_folder() {
  const std::optional<std::string> local = variable("LOCALAPPDATA");
  if (!local) return std::nullopt;
  return detail::utf8_path(*local) / "warren";
}

std::optional<std::filesystem::path> default_config_folder() { return default_state_folder(); }

const char* default_state_folder_text() { return "%LOCALAPPDATA%\\warren"; }

}  // namespace warren::cli
