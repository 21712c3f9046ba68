// What this process was started with, as UTF-8, and where its user keeps things.
#pragma once

#include <filesystem>
#include <optional>
#include <string>
#include <vector>

namespace warren::cli {

/// Takes the arguments of `main`.
std::vector<std::string> command_line(int count, char** words);
/// The files that `word` stands for, on a system whose shell leaves `*` and `?` to the program.
/// Otherwise, or if none fits, the word itself.
std::vector<std::filesystem::path> expand_wildcards(const std::string& word);

/// None if it is empty too. Call it before any thread starts.
std::optional<std::string> variable(const std::string& name);

std::optional<std::string> home_folder();
/// Warren's own two.
std::optional<std::filesystem::path> default_state_folder();
std::optional<std::filesystem::path> default_config_folder();
/// The first, as the help shows it.
const char* default_state_folder_text();

}  // namespace warren::cli
