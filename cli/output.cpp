#include "output.hpp"

#include <iomanip>
#include <iostream>

#include "cli/platform/terminal.hpp"

namespace warren::cli {

void Output::result(const std::string& text, const Json& object) {
  end_status();
  if (json_ ? object.is_null() : text.empty()) return;
  std::cout << (json_ ? object.dump(-1, ' ', false, Json::error_handler_t::replace) : text) << '\n'
            << std::flush;
}

void Output::note(const std::string& text) { prompt(text + '\n'); }

void Output::prompt(const std::string& text) {
  end_status();
  std::cerr << text;
}

void Output::status(const std::string& text) {
  const std::optional<std::size_t> columns = stderr_columns();
  if (!columns) return;
  // A line that wraps cannot be redrawn. No character is narrower than its bytes are many.
  std::size_t end = std::min<std::size_t>(text.size(), *columns > 1 ? *columns - 1 : 79);
  while (end < text.size() && (text[end] & 0xc0) == 0x80) --end;
  std::cerr << '\r' + text.substr(0, end) + "\x1b[K";
  status_shown_ = true;
}

void Output::progress(const files::Transfer& transfer) {
  const double elapsed = seconds_since(last_progress_);
  if (elapsed < 0.2) return;
  const std::uint64_t moved = transfer.bytes - transfer.reused_bytes;
  const double recent =
      moved > last_moved_ ? static_cast<double>(moved - last_moved_) / elapsed : 0;
  rate_ = rate_ < 1 ? recent : 0.7 * rate_ + 0.3 * recent;
  last_progress_ = Clock::now();
  last_moved_ = moved;
  const auto bytes = static_cast<double>(transfer.bytes);
  const double total = std::max(static_cast<double>(transfer.total_bytes), std::max(bytes, 1.0));
  status(fixed(100 * bytes / total, 0) + "%  " + size_text(bytes) + " of " + size_text(total) +
         "  " + size_text(rate_) + "/s  " + path_name(transfer.path) + "  " + transfer.name);
}

void Output::end_status() {
  if (std::exchange(status_shown_, false)) std::cerr << "\r\x1b[K";
}

std::string fixed(double value, int decimals) {
  std::ostringstream text;
  text << std::fixed << std::setprecision(decimals) << value;
  return text.str();
}

std::string size_text(double bytes) {
  if (bytes < 1000) return fixed(bytes, 0) + " B";
  const char* unit = "kMGTPE";
  bytes /= 1000;
  for (; bytes >= 1000 && unit[1] != '\0'; ++unit) bytes /= 1000;
  return fixed(bytes, bytes < 10 ? 2 : bytes < 100 ? 1 : 0) + " " + *unit + "B";
}

std::string count_text(std::uint64_t count, const std::string& noun) {
  return std::to_string(count) + " " + noun + (count == 1 ? "" : "s");
}

std::string path_name(const Path& path) {
  return path.kind == Path::Kind::direct ? "direct" : "relayed";
}

double seconds_since(Clock::time_point start) {
  return std::chrono::duration<double>(Clock::now() - start).count();
}

}  // namespace warren::cli
