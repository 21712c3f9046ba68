#pragma once

#include <cstdint>
#include <string_view>
#include <vector>

namespace warren::bench {

/// Who is whose friend. Each list is sorted, and friendship is mutual.
using Graph = std::vector<std::vector<std::size_t>>;

/// An edge list: two names on a line, between spaces, tabs, commas or semicolons, and perhaps in
/// quotes. Further columns, comments after `#` or `%`, and a header row are passed over. Throws
/// `std::invalid_argument`, naming the line.
Graph parse_graph(std::string_view text);

/// Kleinberg's small world on a ring: each node has its two neighbours, and further friends at a
/// distance d with a chance of 1/d, up to that mean degree.
Graph small_world(std::size_t nodes, double degree, std::uint64_t seed);

/// The largest set of nodes that are connected through those that are `alive`.
std::vector<std::size_t> largest_component(const Graph& graph, const std::vector<bool>& alive);

}  // namespace warren::bench
