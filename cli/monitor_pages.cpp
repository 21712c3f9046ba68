#include "monitor_pages.hpp"

#include <sstream>

#include "cli/platform/process.hpp"
#include "output.hpp"

namespace warren::cli {
namespace {

using Samples = std::vector<std::pair<std::string, std::uint64_t>>;

/// `label` is empty for a metric of one sample.
void write_metric(std::ostream& out, const std::string& name, const char* help,
                  const std::string& label, const Samples& samples) {
  out << "# HELP " << name << ' ' << help << "\n# TYPE " << name
      << (name.ends_with("_total") ? " counter\n" : " gauge\n");
  for (const auto& [value, number] : samples) {
    out << name;
    if (!label.empty()) out << '{' << label << "=\"" << value << "\"}";
    out << ' ' << number << '\n';
  }
}

}  // namespace

std::string metrics_page(const Node& node) {
  const Status status = node.status();
  const Statistics statistics = node.statistics();
  std::ostringstream out;
  const auto one = [&out](const char* name, const char* help, std::uint64_t number) {
    write_metric(out, name, help, "", {{"", number}});
  };
  one("warren_joined", "Whether the node has joined.", status.joined ? 1 : 0);
  one("warren_reachable", "Whether strangers can reach it.", status.address.empty() ? 0 : 1);
  one("warren_eclipsed", "Whether its homes pass no calls on.", status.eclipsed ? 1 : 0);
  one("warren_contacts", "Routers in its table.", status.contacts);
  one("warren_homes", "Routers at which it is registered.", status.homes.size());
  one("warren_friends", "Friends that are connected.", status.friends.size());
  one("warren_attached", "Nodes whose home it is.", status.attached);
  one("warren_circuits", "Circuits that it relays.", status.circuits);
  one("warren_stored_items", "Items that it keeps for others.", status.stored);
  one("warren_communities", "Communities that it coordinates.", status.communities);
  const std::uint64_t direct = std::ranges::count(statistics.peers, Path::Kind::direct,
                                                  [](const auto& peer) { return peer.path.kind; });
  write_metric(out, "warren_sessions", "Its own sessions.", "path",
               {{"direct", direct}, {"relayed", statistics.peers.size() - direct}});
  write_metric(out, "warren_packets_total", "Datagrams.", "direction",
               {{"sent", statistics.packets_sent}, {"received", statistics.packets_received}});
  write_metric(out, "warren_bytes_total", "Bytes of datagrams.", "direction",
               {{"sent", statistics.bytes_sent}, {"received", statistics.bytes_received}});
  one("warren_relayed_bytes_total", "Bytes passed on for others.", statistics.bytes_relayed);
  write_metric(out, "warren_drops_total", "Packets and requests that went no further.", "cause",
               {statistics.drops.begin(), statistics.drops.end()});
  one("process_resident_memory_bytes", "Resident memory.", resident_bytes());
  one("process_open_fds", "Open descriptors.", open_descriptors());
  return out.str();
}

std::string status_page(const Node& node) {
  const Status status = node.status();
  const Statistics statistics = node.statistics();
  const auto size = [](std::uint64_t bytes) { return size_text(static_cast<double>(bytes)); };
  std::ostringstream out;
  out << "id        " << node.id() << "\nstate     " << (status.joined ? "joined" : "not joined")
      << (status.eclipsed ? ", eclipsed" : "") << ", listening on " << status.local_address
      << (status.address.empty() ? "" : ", reachable at " + status.address) << "\ncontacts  "
      << status.contacts << "\nserving   " << count_text(status.attached, "attached node") << ", "
      << count_text(status.circuits, "circuit") << ", " << count_text(status.stored, "item")
      << ", communities: " << status.communities << "\ntraffic   "
      << size(statistics.bytes_received) << " in, " << size(statistics.bytes_sent) << " out, "
      << size(statistics.bytes_relayed) << " relayed\n";
  for (const NodeId& id : status.homes) out << "home      " << id << '\n';
  for (const NodeId& id : status.friends) out << "friend    " << id << '\n';
  for (const auto& [id, path] : statistics.peers) {
    out << "peer      " << id << ' ' << path_name(path) << ' ' << path.address
        << (path.tcp ? " over TCP " : " ")
        << fixed(std::chrono::duration<double, std::milli>(path.rtt).count(), 1) << " ms\n";
  }
  for (const auto& [cause, count] : statistics.drops) {
    if (count > 0) out << "dropped   " << count << ' ' << cause << '\n';
  }
  return out.str();
}

}  // namespace warren::cli
