#pragma once

#include "dht/src/mainline/krpc.hpp"
#include "support/testbed.hpp"

namespace warren::test {

/// A Mainline DHT in the simulator, whose nodes each know a few of every distance. The lab has the
/// real implementations.
class SimMainline {
 public:
  enum class Conduct : std::uint8_t {
    honest,
    silent,
    /// Acknowledges, and keeps nothing.
    dropper,
    /// A wrong address, made-up nodes and peers, and items with the highest sequence number.
    liar,
    /// Answers, keeps nothing, names only its own kind, and claims the ID of each target.
    sybil,
  };

  struct Node {
    MainlineNode self;
    Conduct conduct = Conduct::honest;
    std::shared_ptr<Runtime> runtime;
    std::unique_ptr<UdpSocket> socket;
    std::vector<const Node*> table;
    std::map<std::string, SignedItem> items;
    std::map<std::string, std::set<Endpoint>> peers;
    std::map<Address, std::deque<Time>> heard;
  };

  /// The first two nodes are the entry points, and honest.
  SimMainline(Testbed& bed, std::size_t honest, const std::map<Conduct, std::size_t>& others = {});

  /// Options with the bootstrap `public`, and these entry points.
  NodeOptions options() const;
  void announce(const NodeId& info_hash, const Endpoint& peer);
  /// Every value that any node stores.
  std::vector<std::string> stored() const;

  std::deque<Node> nodes;
  std::size_t queries = 0;
  /// The most packets that any node has had from one address within ten seconds.
  std::size_t peak_rate = 0;
  bool all_read_only = true;

 private:
  void add(Conduct conduct);
  void answer(Node& node, const Endpoint& from, std::string_view packet);
  std::string closest(const Node& node, const NodeId& target);
  /// False for an error.
  bool store(Node& node, const Endpoint& from, std::string_view method, const Bencoded& arguments);

  Testbed& bed_;
};

}  // namespace warren::test
