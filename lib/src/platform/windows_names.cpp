#include "lib/src/platform/windows_names.hpp"

#include <algorithm>
#include <array>
#include <string>

namespace warren::detail {

bool is_forbidden_in_names(unsigned char c) {
  return c < ' ' || std::string_view("\"*/:<>?\\|").find(static_cast<char>(c)) != std::string::npos;
}

bool is_device_name(std::string_view name) {
  std::string stem(name.substr(0, name.find('.')));
  stem.erase(stem.find_last_not_of(' ') + 1);
  for (char& c : stem) c = c >= 'a' && c <= 'z' ? static_cast<char>(c - 'a' + 'A') : c;
  if (stem.starts_with("COM") || stem.starts_with("LPT")) {
    const std::string number = stem.substr(3);
    return (number.size() == 1 && number[0] >= '0' && number[0] <= '9') || number == "¹" ||
           number == "²" || number == "³";
  }
  constexpr std::array devices = {"CON", "PRN", "AUX", "NUL", "CONIN$", "CONOUT$"};
  return std::ranges::any_of(devices, [&](const char* device) { return stem == device; });
}

bool is_windows_name(std::string_view name) {
  // A character of four bytes takes two units.
  std::size_t units = 0;
  for (const unsigned char c : name) units += c >= 0xf0 ? 2 : (c & 0xc0) == 0x80 ? 0 : 1;
  return !name.empty() && units <= max_windows_name_size && !name.ends_with('.') &&
         !name.ends_with(' ') && std::ranges::none_of(name, is_forbidden_in_names) &&
         !is_device_name(name);
}

}  // namespace warren::detail
