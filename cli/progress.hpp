// The line that shows how far a transfer has come. It reads no clock and writes to no terminal.
#pragma once

#include <chrono>
#include <deque>
#include <optional>
#include <string>

#include <warren/files.hpp>

namespace warren::cli {

/// Follows one transfer at a time, measures its rate, and says when to redraw.
class ProgressMeter {
 public:
  using TimePoint = std::chrono::steady_clock::time_point;

  /// Whether to draw `transfer` now. Another transfer takes over once this one has gone quiet.
  bool update(const files::Transfer& transfer, TimePoint now);
  /// Bytes a second, lately, not counting those that the receiver had. None until enough is known.
  std::optional<double> rate() const;

 private:
  struct Sample {
    TimePoint time;
    std::uint64_t moved = 0;
  };

  NodeId peer_;
  std::uint64_t bytes_ = 0;
  std::optional<TimePoint> heard_;
  std::optional<TimePoint> drawn_;
  std::deque<Sample> samples_;
};

/// At most `columns` wide; what matters least is left out first. If `total_bytes` is less than
/// `bytes`, the total counts as unknown, and there is no bar and no time left.
std::string progress_line(const files::Transfer& transfer, std::optional<double> rate,
                          std::size_t columns);

/// As much of the start of `text` as a terminal shows in so many columns.
std::string fit_start(const std::string& text, std::size_t columns);

std::string path_name(const Path& path);

}  // namespace warren::cli
