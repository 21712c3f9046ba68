#include "nat/src/join/bootstrap.hpp"

#include <algorithm>

#include <warren/dht.pb.h>

#include "crypto/src/text.hpp"
#include "dht/src/lookup/lookup.hpp"

namespace warren::detail {
namespace {

// Lets UDP lose one packet before TCP is tried.
constexpr Duration udp_head_start = 700ms;
// A resolver with no network may hang for much longer.
constexpr Duration entry_time_limit = 8s;
constexpr std::size_t max_known_tried = 12;
constexpr std::size_t max_addresses_per_name = 4;
// A lookup in Mainline may begin with a slow resolver, and end with silent nodes.
constexpr Duration public_entry_time_limit = MainlineLookup::time_limit + 3s;
constexpr std::size_t max_strangers_met = 4;

}  // namespace

bool is_public_bootstrap(std::string_view text) {
  return std::ranges::equal(trim(text), std::string_view("public"), {},
                            [](unsigned char letter) { return std::tolower(letter); });
}

BootstrapAddress BootstrapAddress::parse(std::string_view text) {
  text = trim(text);
  BootstrapAddress address;
  if (const std::size_t at = text.find('@'); at != std::string_view::npos) {
    address.id = NodeId::parse(text.substr(0, at));
    text.remove_prefix(at + 1);
  }
  address.text = printable(text);
  address.where = split_host_and_port(text);
  if (address.where.port == 0) {
    throw std::system_error(Error::invalid_address, "\"" + address.text + "\" has port 0");
  }
  return address;
}

Bootstrap::Bootstrap(Overlay& overlay, KeyProbe& key_probe, std::vector<BootstrapAddress> addresses,
                     bool is_public, RouterDirectory* directory)
    : overlay_(overlay),
      key_probe_(key_probe),
      addresses_(std::move(addresses)),
      public_(is_public),
      directory_(directory),
      attempts_(overlay.context()) {
  if (addresses_.size() > max_addresses) {
    throw std::system_error(Error::limit_reached, "more than 32 bootstrap addresses");
  }
}

Task<std::optional<Bootstrap::EntryPoint>> Bootstrap::enter() {
  attempts_.cancel();
  entry_point_.reset();
  causes_.clear();
  for (const BootstrapAddress& address : addresses_) attempts_.spawn(try_address(address));
  if (public_) attempts_.spawn(try_directory());

  std::vector<Contact> known = remembered_;
  for (const auto& entry : overlay_.table().entries()) known.push_back(entry.contact);
  overlay_.runtime().random().shuffle(known);
  known.resize(std::min(known.size(), max_known_tried));
  for (const Contact& contact : known) {
    const auto route = overlay_.route_to(contact);
    if (!route) continue;
    attempts_.spawn(try_contact(contact, {route->remote, main_socket}));
    attempts_.spawn(try_contact(contact, {route->remote, tcp_outbound}));
  }

  const Time limit =
      overlay_.runtime().now() + (public_ ? public_entry_time_limit : entry_time_limit);
  while (!entry_point_ && attempts_.size() > 0 && overlay_.runtime().now() < limit) {
    co_await attempts_.ended().wait(limit);
  }
  trouble_.clear();
  for (const auto& [address, cause] : causes_) {
    trouble_.append(trouble_.empty() ? "" : "; ").append("bootstrap " + address).append(cause);
  }
  if (const std::string proxy = overlay_.rpc().mux().proxy_trouble(); !proxy.empty())
    trouble_.append(trouble_.empty() ? "" : "; ").append(proxy);
  co_return entry_point_;
}

Task<bool> Bootstrap::meet_announced() {
  std::vector<Contact> strangers;
  const std::function<void(const Contact&)> note = [&](const Contact& contact) {
    if (overlay_.table().find(contact.id) == nullptr && strangers.size() < max_strangers_met)
      strangers.push_back(contact);
  };
  co_await directory_->find(note);
  const Self& self = overlay_.self();
  Lookup own(overlay_, self.id, bucket_size);
  bool met = false;
  for (const Contact& stranger : strangers) {
    const Route route = overlay_.route_to(stranger).value_or(Route{});
    const Reply reply =
        co_await overlay_.rpc().call(make_find(overlay_, stranger.key, route, self.id));
    wire::Found found;
    if (!reply.read(found) || !reply.router) continue;
    met = true;
    overlay_.note(stranger, route, reply);
    const auto neighbours = contacts_in(found, route.remote.address, self.network);
    for (const Contact& one : neighbours.value_or(std::vector<Contact>())) own.seed(one);
  }
  if (met) co_await own.run();
  co_return met;
}

Task<> Bootstrap::try_directory() {
  const std::string name = "public";
  if (directory_ == nullptr) {
    causes_[name] = " is out of reach of a node bound to loopback";
    co_return;
  }
  const std::function<void(const Contact&)> try_one = [this](const Contact& contact) {
    attempts_.spawn(ask(contact, {contact.v4, main_socket}));
  };
  co_await directory_->find(try_one);
  if (!directory_->usable()) causes_[name] = ": " + directory_->client().trouble();
}

Task<> Bootstrap::try_address(BootstrapAddress address) {
  const PacketMux& mux = overlay_.rpc().mux();
  const std::string& host = address.where.host;
  causes_[address.text] = " has a name that does not resolve";
  if (const auto alias = overlay_.rpc().mux().proxy_alias(address.where))
    attempts_.spawn(try_endpoint(address, {{*alias, address.where.port}, tcp_outbound}));
  std::vector<Address> hosts;
  if (const auto numeric = Address::parse(host)) {
    hosts.push_back(*numeric);
  } else if (mux.loopback_only()) {
    // Asking a name server would send a packet off loopback.
    hosts.push_back(host == "localhost" ? mux.local().address : Address{});
  } else {
    hosts = co_await overlay_.runtime().resolve(host);
    if (hosts.empty()) co_return;
  }
  std::erase_if(hosts, [&](const Address& a) { return !mux.can_reach({a, address.where.port}); });
  hosts.resize(std::min(hosts.size(), max_addresses_per_name));
  causes_[address.text] = !hosts.empty() ? " does not answer (is it running, in this network?)"
                          : mux.loopback_only()
                              ? " is out of reach of a node bound to loopback"
                              : " is out of reach: this host has no address of its family";
  for (const Address& one : hosts) {
    attempts_.spawn(try_endpoint(address, {{one, address.where.port}, main_socket}));
    attempts_.spawn(try_endpoint(address, {{one, address.where.port}, tcp_outbound}));
  }
}

Task<> Bootstrap::try_endpoint(BootstrapAddress address, Route route) {
  const bool needed = co_await still_needed(route);
  if (!needed) co_return;
  const std::optional<PublicKey> key = co_await key_probe_.ask(route);
  if (!key) co_return;
  const NetworkKey& network = overlay_.self().network;
  const NodeId id = network.id_of(*key);
  if (address.id && *address.id != id) {
    causes_[address.text] = " has the ID " + id.to_string() + ", not " + address.id->to_string();
  } else if (!network.admit(*key)) {
    causes_[address.text] = " has too little proof of work for this difficulty";
  } else {
    causes_[address.text] = " refuses this node (is its difficulty higher, or is it a light node?)";
    co_await ask(make_contact(*key, id, route.remote), route);
  }
}

Task<> Bootstrap::try_contact(Contact contact, Route route) {
  const bool needed = co_await still_needed(route);
  if (needed) co_await ask(contact, route);
}

Task<bool> Bootstrap::still_needed(Route route) {
  if (!route.is_tcp()) co_return true;
  co_await sleep(overlay_.runtime(), udp_head_start);
  co_return !entry_point_;
}

Task<> Bootstrap::ask(Contact contact, Route route) {
  const Self& self = overlay_.self();
  Call find = make_find(overlay_, contact.key, route, self.id);
  find.attempts = 4;
  const Reply reply = co_await overlay_.rpc().call(std::move(find));
  wire::Found found;
  if (!reply.read(found) || (contact.id == self.id && reply.instance == self.instance)) co_return;
  auto neighbours = contacts_in(found, route.remote.address, self.network);
  if (!neighbours) co_return;
  if (!entry_point_ || !route.is_tcp()) overlay_.rpc().mux().set_tcp_mode(route.is_tcp());
  overlay_.note(contact, route, reply);
  if (entry_point_) co_return;
  if (neighbours->size() == bucket_size && !overlay_.density().spacing()) {
    attempts_.spawn(measure_density(contact, route));
  }
  entry_point_ = EntryPoint{contact, std::move(*neighbours)};
}

/// The first lookup needs a measure to hold answers against, and the entry point is trusted anyway.
Task<> Bootstrap::measure_density(Contact contact, Route route) {
  const NetworkKey& network = overlay_.self().network;
  const Reply reply =
      co_await overlay_.rpc().call(make_find(overlay_, contact.key, route, contact.id));
  wire::Found found;
  if (!reply.read(found)) co_return;
  const auto neighbours = contacts_in(found, route.remote.address, network);
  if (neighbours && neighbours->size() == bucket_size) {
    const Distance radius = distance(contact.id, neighbours->back().id);
    overlay_.density().observe(prefix_of(contact.id, network.difficulty()),
                               share_of(radius, network.difficulty()) / bucket_size);
  }
}

}  // namespace warren::detail
