// The command line's syntax.
#pragma once

#include <cstdint>
#include <map>
#include <optional>
#include <span>
#include <stdexcept>
#include <string>
#include <vector>

namespace warren::cli {

/// Exit status 2.
struct UsageError : std::runtime_error {
  explicit UsageError(const std::string& text, std::string of = "warren")
      : std::runtime_error(text), command(std::move(of)) {}

  /// Whose help says more.
  std::string command;
};

/// A global flag. It is also the variable `WARREN_NAME` and a key of the config file.
struct GlobalFlag {
  std::string name;
  /// Empty for a switch.
  std::string value_name;
  std::string help;
  /// Listed last, since few users need it.
  bool for_operators = false;
};

std::span<const GlobalFlag> global_flags();

/// The command line as typed. Each command reads the fields that it has.
struct Arguments {
  std::string command;
  /// By flag name. A switch has "true" or "false".
  std::map<std::string, std::vector<std::string>> globals;

  std::string id;
  /// Its words, joined.
  std::string code;
  std::string service;
  std::string address;
  std::string folder;
  std::string file;
  std::string name;
  std::string text;
  int lifetime = 86400;
  int code_lifetime = 0;
  std::vector<std::string> paths;
  std::vector<std::string> exclude;
  bool follow_links = false;
  std::string if_exists = "fail";
  std::uint64_t max_size = UINT64_MAX;
  bool to_stdout = false;
  std::vector<std::string> allowed;
  std::vector<std::string> addresses;
  std::string device = "warren%d";
  bool udp = false;
  int idle_timeout = 120;
  bool tap = false;
  bool status = false;
  bool anyone = false;
  bool once = false;
  bool yes = false;
  int count = 3;
  double wait_direct = 0;
};

/// None if it has printed the help or the version. Throws `UsageError`.
std::optional<Arguments> parse_arguments(const std::vector<std::string>& words);

}  // namespace warren::cli
