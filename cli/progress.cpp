#include "cli/progress.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <span>
#include <vector>

#include "cli/platform/character_width.hpp"
#include "cli/quantities.hpp"
#include "text_encoding.hpp"

namespace warren::cli {
namespace {

constexpr std::chrono::milliseconds redraw_interval(200);
/// A rate is measured over at least the first, and about the second.
constexpr std::chrono::milliseconds min_rate_span(500);
constexpr std::chrono::seconds rate_window(5);
constexpr std::chrono::seconds takeover_silence(1);
constexpr double max_seconds_left = 100 * 3600;
constexpr std::size_t min_name_columns = 8;

struct Glyph {
  std::string bytes;
  std::size_t width = 0;
};

/// Each character, with the marks that combine with it.
std::vector<Glyph> glyphs_of(const std::string& text) {
  std::vector<Glyph> glyphs;
  for (std::size_t start = 0, end = 0; start < text.size(); start = end) {
    for (++end; end < text.size() && (text[end] & 0xc0) == 0x80;) ++end;
    const std::string bytes = text.substr(start, end - start);
    const std::optional<std::u32string> point = code_points(bytes);
    const std::size_t width = point ? character_width(point->front()) : bytes.size();
    if (width > 0 || glyphs.empty()) glyphs.push_back({"", width});
    glyphs.back().bytes += bytes;
  }
  return glyphs;
}

/// How many of them fit.
std::size_t fitting_glyphs(auto begin, auto end, std::size_t columns) {
  std::size_t count = 0;
  for (; begin != end && begin->width <= columns; ++begin, ++count) columns -= begin->width;
  return count;
}

std::string text_of_glyphs(std::span<const Glyph> glyphs) {
  std::string text;
  for (const Glyph& glyph : glyphs) text += glyph.bytes;
  return text;
}

/// The end of a path says the most.
std::string fit_name(const std::string& name, std::size_t columns) {
  const std::vector<Glyph> glyphs = glyphs_of(name);
  if (fitting_glyphs(glyphs.begin(), glyphs.end(), columns) == glyphs.size()) return name;
  if (columns < min_name_columns) return "";
  const std::size_t kept = fitting_glyphs(glyphs.rbegin(), glyphs.rend(), columns - 3);
  return "..." + text_of_glyphs(std::span(glyphs).last(kept));
}

std::optional<double> fraction_done(const files::Transfer& transfer) {
  if (transfer.bytes > transfer.total_bytes) return std::nullopt;
  if (transfer.total_bytes > 0)
    return static_cast<double>(transfer.bytes) / static_cast<double>(transfer.total_bytes);
  if (transfer.total_files < 2 || transfer.files > transfer.total_files) return std::nullopt;
  return static_cast<double>(transfer.files) / static_cast<double>(transfer.total_files);
}

std::string percent_text(double fraction) {
  const std::string number = std::to_string(static_cast<int>(100 * fraction));
  return std::string(3 - number.size(), ' ') + number + '%';
}

/// Its length depends on the terminal alone, so that it stands still as the numbers change.
std::string bar_text(double fraction, std::size_t columns) {
  const std::size_t cells = std::clamp<std::size_t>(columns / 5, 16, 38) - 8;
  const auto full = static_cast<std::size_t>(fraction * static_cast<double>(cells));
  return '[' + std::string(full, '#') + std::string(cells - full, '-') + ']';
}

std::string files_done_text(const files::Transfer& transfer) {
  if (std::max(transfer.files, transfer.total_files) < 2) return "";
  if (transfer.files > transfer.total_files) return count_text(transfer.files, "file");
  return std::to_string(transfer.files) + '/' + count_text(transfer.total_files, "file");
}

std::string time_left_text(const files::Transfer& transfer, std::optional<double> rate) {
  if (!rate || transfer.bytes >= transfer.total_bytes) return "";
  const double seconds = static_cast<double>(transfer.total_bytes - transfer.bytes) / *rate;
  if (seconds >= max_seconds_left) return "days left";
  return duration_text(std::chrono::seconds(std::lround(std::ceil(seconds)))) + " left";
}

}  // namespace

bool ProgressMeter::update(const files::Transfer& transfer, TimePoint now) {
  if (heard_ && (transfer.peer != peer_ || transfer.bytes < bytes_)) {
    if (now - *heard_ < takeover_silence) return false;
    samples_.clear();
  }
  peer_ = transfer.peer;
  bytes_ = transfer.bytes;
  heard_ = now;
  if (drawn_ && now - *drawn_ < redraw_interval) return false;
  drawn_ = now;

  // The clock starts at the first byte: connecting, and waiting for an answer, are no part of it.
  const std::uint64_t moved = transfer.bytes - transfer.reused_bytes;
  if (moved > 0) samples_.push_back({now, moved});
  while (samples_.size() > 2 && now - samples_[1].time >= rate_window) samples_.pop_front();
  return true;
}

std::optional<double> ProgressMeter::rate() const {
  if (samples_.empty()) return std::nullopt;
  const Sample& first = samples_.front();
  const Sample& last = samples_.back();
  const std::chrono::duration<double> span = last.time - first.time;
  if (span < min_rate_span || last.moved <= first.moved) return std::nullopt;
  return static_cast<double>(last.moved - first.moved) / span.count();
}

std::string progress_line(const files::Transfer& transfer, std::optional<double> rate,
                          std::size_t columns) {
  const std::optional<double> fraction = fraction_done(transfer);
  std::string amount = size_text(static_cast<double>(transfer.bytes));
  if (fraction) amount += " of " + size_text(static_cast<double>(transfer.total_bytes));

  struct Field {
    std::string text;
    /// Those with the highest are left out first.
    int rank = 0;
    const char* gap = "  ";
  };
  const std::array<Field, 7> fields = {{
      {fraction ? percent_text(*fraction) : "", 0},
      {fraction ? bar_text(*fraction, columns) : "", 3, " "},
      {amount, fraction ? 4 : 0, " "},
      {files_done_text(transfer), 2},
      {time_left_text(transfer, rate), 1},
      {rate ? size_text(*rate) + "/s" : "", 5},
      {path_name(transfer.path), 6},
  }};
  for (int ranks = std::ssize(fields); ranks > 0; --ranks) {
    std::string line;
    for (const Field& field : fields) {
      if (field.rank < ranks && !field.text.empty())
        line += (line.empty() ? "" : field.gap) + field.text;
    }
    if (line.size() > columns) continue;
    if (ranks < std::ssize(fields) || line.size() + 2 > columns) return line;
    const std::string name = fit_name(transfer.name, columns - line.size() - 2);
    if (!name.empty()) line += "  " + name;
    return line;
  }
  return "";
}

std::string fit_start(const std::string& text, std::size_t columns) {
  const std::vector<Glyph> glyphs = glyphs_of(text);
  return text_of_glyphs(
      std::span(glyphs).first(fitting_glyphs(glyphs.begin(), glyphs.end(), columns)));
}

std::string path_name(const Path& path) {
  return path.kind == Path::Kind::direct ? "direct" : "relayed";
}

}  // namespace warren::cli
