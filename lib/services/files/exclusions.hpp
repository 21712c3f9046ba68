// The patterns of what a sender passes over.
#pragma once

#include <string>
#include <string_view>
#include <vector>

namespace warren::detail {

/// A pattern matches the end of a path, name by name, and `**` stands for any number of names. With
/// a slash at its start it matches the whole path, with or without the top-level folder's name.
/// With a slash at its end it matches only folders. With `!` at its start it takes back what
/// earlier ones matched.
class Exclusions {
 public:
  explicit Exclusions(const std::vector<std::string>& patterns);

  /// `path` begins with a top-level name.
  bool excludes(std::string_view path, bool is_folder) const;

 private:
  struct Rule {
    std::vector<std::string> parts;
    bool anchored = false;
    bool folders_only = false;
    bool negated = false;
  };

  static bool matches(const Rule& rule, const std::vector<std::string>& names);

  std::vector<Rule> rules_;
};

}  // namespace warren::detail
