#include "cli/platform/environment.hpp"

#include <cstdlib>

namespace warren::cli {
namespace {

std::optional<std::filesystem::path> xdg_folder(const std::string& name, const char* under_home) {
  if (const auto folder = variable(name); folder && folder->starts_with('/'))
    return std::filesystem::path(*folder) / "warren";
  if (const auto home = home_folder()) return std::filesystem::path(*home) / under_home / "warren";
  return std::nullopt;
}

}  // namespace

std::vector<std::string> command_line(int count, char** words) { return {words, words + count}; }

std::vector<std::filesystem::path> expand_wildcards(const std::string& word) { return {word}; }

std::optional<std::string> variable(const std::string& name) {
  const char* text = std::getenv(name.c_str());  // NOLINT(concurrency-mt-unsafe): no threads yet
  return text != nullptr && *text != '\0' ? std::optional<std::string>(text) : std::nullopt;
}

std::optional<std::string> home_folder() { return variable("HOME"); }

std::optional<std::filesystem::path> default_state_folder() {
  return xdg_folder("XDG_STATE_HOME", ".local/state");
}

std::optional<std::filesystem::path> default_config_folder() {
  return xdg_folder("XDG_CONFIG_HOME", ".config");
}

const char* default_state_folder_text() { return "~/.local/state/warren"; }

}  // namespace warren::cli
