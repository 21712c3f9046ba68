#include "lib/services/files/names.hpp"

#include <algorithm>
#include <cctype>

#include "crypto/src/primitives.hpp"
#include "crypto/src/text.hpp"
#include "lib/src/platform/windows_names.hpp"

namespace warren::detail {
namespace {

constexpr std::size_t max_file_name_size = 255;
constexpr std::size_t max_extension_size = 16;

/// In either case, which some file systems do not tell apart.
bool is_partial_folder(std::string_view name) {
  return std::ranges::equal(name, std::string_view(partial_folder), {},
                            [](unsigned char c) { return std::tolower(c); });
}

bool is_beyond_ascii(unsigned char c) { return c > '~'; }

/// Puts `mark` before the extension, and shortens what comes before it as far as needed.
std::string with_mark(const std::string& name, const std::string& mark) {
  std::size_t dot = name.rfind('.');
  if (dot == 0 || dot == std::string::npos || name.size() - dot > max_extension_size)
    dot = name.size();
  if (dot > 4 && name.compare(dot - 4, 4, ".tar") == 0) dot -= 4;
  const std::string end = mark + name.substr(dot);
  std::size_t kept = std::min(dot, max_file_name_size - end.size());
  while (kept > 0 && kept < dot && (name[kept] & 0xc0) == 0x80) --kept;
  return name.substr(0, kept) + end;
}

}  // namespace

std::pair<std::string_view, std::string> split_leaf(std::string_view path) {
  const std::size_t slash = path.rfind('/');
  if (slash == std::string_view::npos) return {{}, std::string(path)};
  return {path.substr(0, slash), std::string(path.substr(slash + 1))};
}

std::vector<std::string> split_path(std::string_view path) {
  std::vector<std::string> parts;
  for (std::size_t start = 0; start <= path.size(); start += parts.back().size() + 1)
    parts.emplace_back(path.substr(start, path.find('/', start) - start));
  return parts;
}

bool is_allowed_path(std::string_view path) {
  if (path.size() > max_path_size || path.find('\0') != std::string_view::npos) return false;
  const std::vector<std::string> parts = split_path(path);
  return !is_partial_folder(parts.front()) &&
         std::ranges::none_of(parts, [](const std::string& part) {
           return part.empty() || part == "." || part == "..";
         });
}

bool is_allowed_name(std::string_view name) {
  return is_allowed_path(name) && name.find('/') == std::string_view::npos;
}

bool link_stays_inside(std::string_view path, std::string_view target) {
  if (target.starts_with('/') || target.size() >= max_path_size ||
      target.find('\0') != std::string_view::npos)
    return false;
  std::ptrdiff_t ways_up = std::ranges::count(path, '/') - 1;
  for (const std::string& part : split_path(target)) {
    if (part == "..") {
      --ways_up;
    } else if (!part.empty() && part != ".") {
      ways_up = std::min<std::ptrdiff_t>(ways_up, 0);
    }
  }
  return ways_up >= 0;
}

bool is_portable_name(std::string_view name) {
  return name.size() <= max_file_name_size && is_windows_name(name) &&
         (std::ranges::none_of(name, is_beyond_ascii) || printable(name) == name);
}

std::string substitute_name(const std::string& name) {
  std::string plain = name;
  std::ranges::replace_if(plain, is_forbidden_in_names, '_');
  if (printable(plain) != plain) std::ranges::replace_if(plain, is_beyond_ascii, '_');
  if (plain.ends_with('.') || plain.ends_with(' ')) plain.back() = '_';
  const Key hash = derive("warren substitute name", {bytes_of(name)});
  const std::string mark = "~" + to_hex(ByteView(hash).first(4));
  // The mark does not help "con.a.b", since only what precedes the first dot counts.
  return with_mark(is_device_name(with_mark(plain, mark)) ? "_" + plain : plain, mark);
}

std::string numbered_name(const std::string& name, int number) {
  return with_mark(name, " (" + std::to_string(number) + ")");
}

}  // namespace warren::detail
