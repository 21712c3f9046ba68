#include <ostream>

#include <warren/format.hpp>

namespace warren {

std::string to_string(Path::Kind kind) { return kind == Path::Kind::direct ? "direct" : "relayed"; }

std::string to_string(const Path& path) {
  if (path.address.empty()) return "no path";
  // By hand, so that no locale changes it.
  const auto tenths = (path.rtt + std::chrono::microseconds(50)) / std::chrono::microseconds(100);
  return to_string(path.kind) + (path.kind == Path::Kind::direct ? " to " : " by ") + path.address +
         (path.tcp ? " over TCP, " : ", ") + std::to_string(tenths / 10) + '.' +
         std::to_string(tenths % 10) + " ms";
}

std::ostream& operator<<(std::ostream& out, Path::Kind kind) { return out << to_string(kind); }

std::ostream& operator<<(std::ostream& out, const Path& path) { return out << to_string(path); }

}  // namespace warren
