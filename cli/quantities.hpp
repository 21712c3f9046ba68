// Numbers, sizes and times as people read them.
#pragma once

#include <chrono>
#include <cstdint>
#include <string>

namespace warren::cli {

std::string fixed(double value, int decimals);
/// As "1.50 MB".
std::string size_text(double bytes);
std::string count_text(std::uint64_t count, const std::string& noun);
/// As "0:07" or "1:02:03".
std::string duration_text(std::chrono::seconds duration);

}  // namespace warren::cli
