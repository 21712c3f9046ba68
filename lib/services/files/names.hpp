// Which paths and links a peer may send, and what an item is called if it cannot keep its name.
#pragma once

#include <cstdint>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

namespace warren::detail {

inline constexpr std::size_t max_path_size = 4096;
/// At the top of the receiving folder.
inline constexpr const char* partial_folder = ".warren-partial";

/// A path's folder, empty at the top, and its last name.
std::pair<std::string_view, std::string> split_leaf(std::string_view path);
/// What lies between the slashes, even if it is empty.
std::vector<std::string> split_path(std::string_view path);

/// Relative, with no empty, `.` or `..` part, and not among the partial files.
bool is_allowed_path(std::string_view path);
/// The same for one name at the top.
bool is_allowed_name(std::string_view name);

/// Whether a link at `path` stays inside the top-level folder that holds it, whatever other such
/// links it leads through. For that it may go up only at its start, where the folders are real.
bool link_stays_inside(std::string_view path, std::string_view target);

/// Whether Windows, and its file systems on any system, would keep it as it is.
bool is_portable_name(std::string_view name);
/// A portable name that depends on `name` alone, and differs for names that differ only by case:
/// "a:b.txt" gives "a_b~" and eight hexadecimal digits and ".txt".
std::string substitute_name(const std::string& name);
/// "notes.txt" gives "notes (1).txt".
std::string numbered_name(const std::string& name, int number);

}  // namespace warren::detail
