// Results, notes and progress, as text or JSON.
#pragma once

#include <nlohmann/json.hpp>

#include <warren/files.hpp>

#include "cli/progress.hpp"
#include "cli/quantities.hpp"

namespace warren::cli {

using Json = nlohmann::ordered_json;
using Clock = std::chrono::steady_clock;

/// Results go to standard output, as text or as JSON. All else goes to standard error.
class Output {
 public:
  /// With `data_on_stdout`, results go to standard error too.
  explicit Output(bool json, bool data_on_stdout = false)
      : json_(json), data_on_stdout_(data_on_stdout) {}

  bool json() const { return json_; }
  /// Either may be empty, and is then not printed.
  void result(const std::string& text, const Json& object);
  void note(const std::string& text);
  /// A note whose line the user's answer ends.
  void prompt(const std::string& text);
  /// One line that is redrawn, on a terminal only.
  void status(const std::string& text);
  void progress(const files::Transfer& transfer);
  void end_status();

 private:
  bool json_;
  bool data_on_stdout_;
  bool status_shown_ = false;
  ProgressMeter meter_;
};

double seconds_since(Clock::time_point start);

}  // namespace warren::cli
