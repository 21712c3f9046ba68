#include "cli/quantities.hpp"

#include <iomanip>
#include <sstream>

namespace warren::cli {

std::string fixed(double value, int decimals) {
  std::ostringstream text;
  text << std::fixed << std::setprecision(decimals) << value;
  return text.str();
}

std::string size_text(double bytes) {
  if (bytes < 999.5) return fixed(bytes, 0) + " B";
  const char* unit = "kMGTPE";
  bytes /= 1000;
  for (; bytes >= 999.5 && unit[1] != '\0'; ++unit) bytes /= 1000;
  return fixed(bytes, bytes < 9.995 ? 2 : bytes < 99.95 ? 1 : 0) + " " + *unit + "B";
}

std::string count_text(std::uint64_t count, const std::string& noun) {
  return std::to_string(count) + " " + noun + (count == 1 ? "" : "s");
}

std::string duration_text(std::chrono::seconds duration) {
  const std::chrono::hh_mm_ss time(duration);
  std::ostringstream text;
  text << std::setfill('0');
  if (time.hours().count() > 0) text << time.hours().count() << ':' << std::setw(2);
  text << time.minutes().count() << ':' << std::setw(2) << time.seconds().count();
  return text.str();
}

}  // namespace warren::cli
