#include "sim/graph.hpp"

#include <strings.h>

#include <algorithm>
#include <cmath>
#include <map>
#include <set>
#include <stdexcept>

#include "crypto/src/primitives.hpp"
#include "crypto/src/text.hpp"
#include "text_file.hpp"

namespace warren::bench {
namespace {

using Edges = std::set<std::pair<std::size_t, std::size_t>>;
constexpr std::size_t max_graph_nodes = 1'000'000;

void add_edge(Edges& edges, std::size_t one, std::size_t other) {
  if (one != other) edges.insert(std::minmax(one, other));
}

Graph graph_of(const Edges& edges, std::size_t nodes) {
  Graph graph(nodes);
  for (const auto& [one, other] : edges) {
    graph[one].push_back(other);
    graph[other].push_back(one);
  }
  return graph;
}

/// In a line with commas, semicolons or tabs, a name may have spaces.
std::vector<std::string> names_in(std::string_view line) {
  const char* separators = line.find_first_of(",;\t") != std::string_view::npos ? ",;\t" : " ";
  std::vector<std::string> names(1);
  bool quoted = false;
  for (const char signal : line) {
    if (signal == '"') {
      quoted = !quoted;
    } else if (!quoted && (signal == '#' || signal == '%')) {
      break;
    } else if (!quoted && std::string_view(separators).find(signal) != std::string_view::npos) {
      names.emplace_back();
    } else {
      names.back() += signal;
    }
  }
  for (std::string& name : names) name = std::string(detail::trim(name));
  std::erase(names, "");
  return names;
}

struct Row {
  bool numeric() const {
    return names.size() >= 2 &&
           (names[0] + names[1]).find_first_not_of("0123456789") == std::string::npos;
  }

  bool usual_heading() const {
    return std::ranges::any_of(
        std::array{"source", "src", "from", "node", "id", "user"},
        [this](const char* word) { return strcasecmp(names[0].c_str(), word) == 0; });
  }

  std::size_t line = 0;
  std::vector<std::string> names;
};

}  // namespace

Graph parse_graph(std::string_view text) {
  std::vector<Row> rows;
  for (const auto& [number, line] : cli::lines_of(std::string(text))) {
    std::vector<std::string> names = names_in(line);
    if (!names.empty()) rows.push_back({number, std::move(names)});
  }
  // Among numbers, all before the first edge is a heading, and any later word a mistake.
  const bool numbered = 2 * std::ranges::count_if(rows, &Row::numeric) >= std::ssize(rows);
  if (numbered) {
    rows.erase(rows.begin(), std::ranges::find_if(rows, &Row::numeric));
  } else if (rows[0].usual_heading()) {
    rows.erase(rows.begin());
  }
  std::map<std::string, std::size_t> numbers;
  Edges edges;
  for (const Row& row : rows) {
    if (row.names.size() < 2 || (numbered && !row.numeric())) {
      throw std::invalid_argument("line " + std::to_string(row.line) + " does not begin with two " +
                                  (numbered ? "whole numbers" : "names"));
    }
    const std::size_t one = numbers.try_emplace(row.names[0], numbers.size()).first->second;
    add_edge(edges, one, numbers.try_emplace(row.names[1], numbers.size()).first->second);
  }
  if (edges.empty()) throw std::invalid_argument("it has no edge");
  if (numbers.size() > max_graph_nodes) throw std::invalid_argument("it has over a million nodes");
  return graph_of(edges, numbers.size());
}

Graph small_world(std::size_t nodes, double degree, std::uint64_t seed) {
  detail::Random random(detail::derive("small world", {detail::encode(seed)}));
  const auto count = static_cast<double>(nodes);
  Edges edges;
  for (std::size_t node = 0; node < nodes; ++node) add_edge(edges, node, (node + 1) % nodes);
  while (static_cast<double>(edges.size()) < count * std::min(degree, count / 2) / 2) {
    const std::size_t from = random.below(nodes);
    const auto length = static_cast<std::size_t>(std::pow(count / 2, random.fraction()));
    add_edge(edges, from, (from + length) % nodes);
  }
  return graph_of(edges, nodes);
}

std::vector<std::size_t> largest_component(const Graph& graph, const std::vector<bool>& alive) {
  std::vector<bool> open = alive;
  std::vector<std::size_t> largest;
  for (std::size_t start = 0; start < graph.size(); ++start) {
    if (!open[start]) continue;
    open[start] = false;
    std::vector<std::size_t> component = {start};
    for (std::size_t done = 0; done < component.size(); ++done) {
      for (const std::size_t other : graph[component[done]]) {
        if (open[other]) component.push_back(other);
        open[other] = false;
      }
    }
    if (component.size() > largest.size()) largest = std::move(component);
  }
  return largest;
}

}  // namespace warren::bench
