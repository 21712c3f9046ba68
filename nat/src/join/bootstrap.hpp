// First contact with the overlay.
#pragma once

#include "dht/src/lookup/overlay.hpp"
#include "nat/src/join/router_directory.hpp"

namespace warren::detail {

/// Whether it is the word `public`, in any case.
bool is_public_bootstrap(std::string_view text);

/// One `[ID@]HOST:PORT`.
struct BootstrapAddress {
  /// Throws `Error::invalid_address` or `Error::invalid_id`.
  static BootstrapAddress parse(std::string_view text);

  std::string text;
  std::optional<NodeId> id;
  HostAndPort where;
};

/// Makes first contact with the overlay, and again after losing it: through bootstrap addresses,
/// remembered peers and the table, over UDP and failing that over TCP, and through the directory.
class Bootstrap {
 public:
  /// A router that answered, what it knows near this node, and how it saw this node.
  struct EntryPoint {
    Contact contact;
    std::vector<Contact> neighbours;
    bool router = false;
  };

  /// A router that has answered at a bootstrap address. One of them may lie.
  struct Opinion {
    Contact router;
    /// Between the IDs around it, by its own word.
    std::optional<double> spacing;
    /// A lookup has started from it.
    bool followed = false;
  };

  static constexpr std::size_t max_opinions = 3;
  static constexpr std::size_t max_addresses = 32;

  /// `is_public` is the word `public` among the addresses. It comes with a `directory`, except on
  /// loopback.
  Bootstrap(Overlay& overlay, KeyProbe& key_probe, std::vector<BootstrapAddress> addresses,
            bool is_public, RouterDirectory* directory);

  /// Routers of an earlier run, to try as well.
  void remember(std::vector<Contact> routers) { remembered_ = std::move(routers); }
  bool has_addresses() const { return !addresses_.empty() || public_; }
  RouterDirectory* directory() const { return directory_; }
  /// Returns at the first answer and sets the wire's mode by it; slower routers still get in the
  /// table. A node that is no router and knows none is the last resort. None if nobody answers.
  Task<std::optional<EntryPoint>> enter();
  /// The last entry point was that last resort, which may well be a router in a moment.
  bool met_no_router() const { return fallback_ && !entry_point_; }
  /// The last entry point has led to no home.
  void note_homeless(bool refused);
  /// For a node with no home: sends one probe to each address, and with `known_too` to a few known
  /// routers. One that answers joins the `enter` that is under way, or else `on_heard` is called.
  void poll(bool known_too);
  /// For a router: calls the addresses that its overlay lacks, which may have begun another.
  /// Calls `on_met` when one answers as a router for the first time. False if it lacks none.
  bool call_missing();
  /// Looks for announced routers that this node does not know. They may be an overlay of their
  /// own, which then merges with this one. True if it met any.
  Task<bool> meet_announced();
  /// The latest to have come.
  std::vector<std::shared_ptr<Opinion>> opinions() const { return opinions_; }
  /// None if the router is silent, or knows too few others.
  Task<std::optional<double>> spacing_around(Contact router);
  /// Why the last `enter` led nowhere.
  const std::string& trouble() const { return trouble_; }
  void close();

  std::function<void()> on_heard = [] {};
  std::function<void()> on_met = [] {};

 private:
  /// What one `enter` has learned of one address.
  struct Finding {
    /// Empty while its endpoints are silent.
    std::string cause;
    std::vector<Endpoint> endpoints;
  };

  std::vector<Contact> known_routers(std::size_t count) const;
  std::vector<Endpoint> usable(const std::vector<Address>& hosts, std::uint16_t port) const;
  std::string describe(const Finding& finding) const;
  Task<> poll_address(BootstrapAddress address, bool inside);
  Task<> poll_endpoint(BootstrapAddress address, Route route, bool inside);
  void greet(const BootstrapAddress& address, const PublicKey& key, const Route& route);
  Task<> try_address(BootstrapAddress address);
  Task<> try_directory();
  Task<> try_endpoint(BootstrapAddress address, Route route);
  /// `name` is the address that led there, if any.
  Task<> ask(Contact contact, Route route, std::string name = {});
  Task<> ask_after_udp(Contact contact, Route route, std::string name);
  void note_answer(const std::string& name, const Contact& contact, const Reply& reply);
  /// Null if the router has given one before.
  std::shared_ptr<Opinion> add_opinion(const Contact& router);
  Task<> measure_density(std::shared_ptr<Opinion> opinion);

  Overlay& overlay_;
  KeyProbe& key_probe_;
  std::vector<BootstrapAddress> addresses_;
  bool public_;
  RouterDirectory* directory_;
  std::vector<Contact> remembered_;
  std::vector<std::shared_ptr<Opinion>> opinions_;
  std::optional<EntryPoint> entry_point_;
  std::optional<EntryPoint> fallback_;
  bool entering_ = false;
  bool calling_missing_ = false;
  Time entry_limit_{};
  /// By the text of an address: what this `enter` found, who has ever answered there as a router,
  /// and the polls that wait for a name server.
  std::map<std::string, Finding> findings_;
  std::map<std::string, NodeId> met_;
  std::map<std::string, int> resolving_;
  /// Those that have answered a probe in this `enter`.
  std::set<Endpoint> heard_;
  std::string trouble_;
  TaskGroup attempts_;
  TaskGroup polls_;
};

}  // namespace warren::detail
