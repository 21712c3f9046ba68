#include "output.hpp"

#include <iostream>

#include "cli/platform/terminal.hpp"

namespace warren::cli {
namespace {

/// A line that wraps cannot be redrawn, and some terminals wrap at the last column.
std::size_t usable_columns(std::size_t columns) { return columns > 0 ? columns - 1 : 79; }

}  // namespace

void Output::result(const std::string& text, const Json& object) {
  end_status();
  if (json_ ? object.is_null() : text.empty()) return;
  (data_on_stdout_ ? std::cerr : std::cout)
      << (json_ ? object.dump(-1, ' ', false, Json::error_handler_t::replace) : text) << '\n'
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
  // The cursor goes back to the start. If the terminal shrinks and wraps the line, the next one
  // then still begins at the same place, and erases the rows below it.
  std::cerr << '\r' + fit_start(text, usable_columns(*columns)) + "\x1b[J\r";
  status_shown_ = true;
}

void Output::progress(const files::Transfer& transfer) {
  if (!meter_.update(transfer, Clock::now())) return;
  if (const std::optional<std::size_t> columns = stderr_columns())
    status(progress_line(transfer, meter_.rate(), usable_columns(*columns)));
}

void Output::end_status() {
  if (std::exchange(status_shown_, false)) std::cerr << "\r\x1b[J";
  meter_ = {};
}

double seconds_since(Clock::time_point start) {
  return std::chrono::duration<double>(Clock::now() - start).count();
}

}  // namespace warren::cli
