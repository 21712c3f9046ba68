#include "lib/services/files/exclusions.hpp"

#include <algorithm>

#include "lib/services/files/names.hpp"
#include "lib/src/platform/file.hpp"

namespace warren::detail {

Exclusions::Exclusions(const std::vector<std::string>& patterns) {
  for (std::string_view pattern : patterns) {
    Rule rule;
    rule.negated = pattern.starts_with('!');
    if (rule.negated) pattern.remove_prefix(1);
    // rsync's way to name a folder with all that it holds.
    if (pattern.ends_with("/***")) pattern.remove_suffix(3);
    rule.anchored = pattern.starts_with('/') || pattern.starts_with("./");
    rule.folders_only = pattern.ends_with('/');
    rule.parts = split_path(pattern);
    std::erase_if(rule.parts, [](const std::string& part) { return part.empty() || part == "."; });
    if (rule.parts.empty()) continue;
    // At the end it stands for what a folder holds, and not for the folder.
    if (rule.parts.back() == "**") rule.parts.emplace_back("*");
    rules_.push_back(std::move(rule));
  }
}

bool Exclusions::excludes(std::string_view path, bool is_folder) const {
  if (rules_.empty()) return false;
  const std::vector<std::string> names = split_path(path);
  const auto last = std::find_if(rules_.rbegin(), rules_.rend(), [&](const Rule& rule) {
    // "/app" is the program in the folder "app", and not that folder.
    if (rule.anchored && is_folder && names.size() == 1) return false;
    return (is_folder || !rule.folders_only) && matches(rule, names);
  });
  return last != rules_.rend() && !last->negated;
}

bool Exclusions::matches(const Rule& rule, const std::vector<std::string>& names) {
  // Whether the parts so far can end just before each name.
  std::vector<bool> reached(names.size() + 1, !rule.anchored);
  reached[0] = reached[1] = true;
  for (const std::string& part : rule.parts) {
    if (part == "**") {
      std::fill(std::find(reached.begin(), reached.end(), true), reached.end(), true);
      continue;
    }
    for (std::size_t i = names.size(); i > 0; --i)
      reached[i] = reached[i - 1] && matches_wildcard(part, names[i - 1]);
    reached[0] = false;
  }
  return reached.back();
}

}  // namespace warren::detail
