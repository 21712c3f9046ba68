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
  };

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
  /// table. None if nobody answers, and then `trouble` says why.
  Task<std::optional<EntryPoint>> enter();
  /// Looks for announced routers that this node does not know. They may be an overlay of their
  /// own, which then merges with this one. True if it met any.
  Task<bool> meet_announced();
  const std::string& trouble() const { return trouble_; }
  void close() { attempts_.cancel(); }

 private:
  Task<> try_address(BootstrapAddress address);
  Task<> try_directory();
  Task<> try_endpoint(BootstrapAddress address, Route route);
  Task<> try_contact(Contact contact, Route route);
  Task<bool> still_needed(Route route);
  Task<> ask(Contact contact, Route route);
  Task<> measure_density(Contact contact, Route route);

  Overlay& overlay_;
  KeyProbe& key_probe_;
  std::vector<BootstrapAddress> addresses_;
  bool public_;
  RouterDirectory* directory_;
  std::vector<Contact> remembered_;
  std::optional<EntryPoint> entry_point_;
  std::map<std::string, std::string> causes_;
  std::string trouble_;
  TaskGroup attempts_;
};

}  // namespace warren::detail
