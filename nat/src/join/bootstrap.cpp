#include "nat/src/join/bootstrap.hpp"

#include <algorithm>

#include <warren/dht.pb.h>

#include "crypto/src/text.hpp"
#include "dht/src/lookup/lookup.hpp"
#include "nat/src/join/resolve_host.hpp"

namespace warren::detail {
namespace {

// Lets UDP lose one packet before TCP is tried.
constexpr Duration udp_head_start = 700ms;
// Between two requests that take the same way, so more than jitter.
constexpr Duration udp_last_chance = 50ms;
// A resolver with no network may hang for much longer.
constexpr Duration entry_time_limit = 8s;
constexpr std::size_t max_known_tried = 12;
constexpr std::size_t max_addresses_per_name = 4;
// A lookup in Mainline may begin with a slow resolver, and end with silent nodes.
constexpr Duration public_entry_time_limit = MainlineLookup::time_limit + 3s;
constexpr std::size_t max_strangers_met = 4;
constexpr std::size_t max_known_polled = 2;
// For one name. A resolver repeats only after 5 s, so several are needed to notice DNS return.
constexpr int max_polls_resolving = 4;
constexpr Duration poll_timeout = 2s;

/// It has no text, since the user did not name it.
BootstrapAddress address_of(const Contact& contact, const Endpoint& endpoint) {
  return {{}, contact.id, {endpoint.address.to_string(), endpoint.port}};
}

struct FindAnswer {
  Reply reply;
  /// It parses as a `Found`.
  bool readable = false;
  /// None unless its contacts do too.
  std::optional<std::vector<Contact>> neighbours;
};

Task<FindAnswer> call_find(Overlay& overlay, Call find) {
  const Address party = find.route.remote.address;
  FindAnswer answer;
  answer.reply = co_await overlay.rpc().call(std::move(find));
  wire::Found found;
  answer.readable = answer.reply.read(found);
  if (answer.readable) answer.neighbours = contacts_in(found, party, overlay.self().network);
  co_return answer;
}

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
      attempts_(overlay.context()),
      polls_(overlay.context()) {
  if (addresses_.size() > max_addresses) {
    throw std::system_error(Error::limit_reached, "more than 32 bootstrap addresses");
  }
}

Task<std::optional<Bootstrap::EntryPoint>> Bootstrap::enter() {
  attempts_.cancel();
  entry_point_.reset();
  fallback_.reset();
  findings_.clear();
  heard_.clear();
  calling_missing_ = false;
  for (const BootstrapAddress& address : addresses_) attempts_.spawn(try_address(address));
  if (public_) attempts_.spawn(try_directory());
  for (const Contact& contact : known_routers(max_known_tried)) {
    const auto route = overlay_.route_to(contact);
    if (!route) continue;
    attempts_.spawn(ask(contact, {route->remote, main_socket}));
    attempts_.spawn(
        try_endpoint(address_of(contact, route->remote), {route->remote, tcp_outbound}));
  }

  Runtime& runtime = overlay_.runtime();
  entry_limit_ = runtime.now() + (public_ ? public_entry_time_limit : entry_time_limit);
  entering_ = true;
  while (!entry_point_ && attempts_.size() > 0 && runtime.now() < entry_limit_) {
    co_await attempts_.ended().wait(entry_limit_);
  }
  entering_ = false;
  trouble_.clear();
  for (const auto& [name, finding] : findings_) {
    if (name.empty()) continue;
    trouble_.append(trouble_.empty() ? "" : "; ").append("bootstrap " + name + describe(finding));
  }
  if (const std::string proxy = overlay_.rpc().mux().proxy_trouble(); !proxy.empty())
    trouble_.append(trouble_.empty() ? "" : "; ").append(proxy);
  co_return entry_point_ ? entry_point_ : fallback_;
}

void Bootstrap::note_homeless(bool refused) {
  if (!entry_point_ || !entry_point_->router) return;
  const Contact& contact = entry_point_->contact;
  const std::optional<Route> route = overlay_.route_to(contact);
  const Endpoint& endpoint = route ? route->remote : contact.v4 ? contact.v4 : contact.v6;
  const std::error_code error = overlay_.rpc().mux().send_error(endpoint);
  trouble_ = "the router at " + endpoint.to_string() +
             (refused ? " has no room for another client"
              : error ? " is out of reach: " + error.message()
                      : " answered once, and then no router did");
}

void Bootstrap::poll(bool known_too) {
  for (const BootstrapAddress& address : addresses_) polls_.spawn(poll_address(address, false));
  if (!known_too) return;
  for (const Contact& contact : known_routers(max_known_polled)) {
    if (const auto route = overlay_.route_to(contact))
      polls_.spawn(poll_endpoint(address_of(contact, route->remote), *route, false));
  }
}

bool Bootstrap::call_missing() {
  RoutingTable& table = overlay_.table();
  bool any = false;
  for (const BootstrapAddress& address : addresses_) {
    if (const auto met = met_.find(address.text); met != met_.end()) {
      // A large table has no room for every router, so absence from it says nothing.
      if (met->second == overlay_.self().id || table.size() >= bucket_size) continue;
      const RoutingTable::Entry* entry = table.find(met->second);
      if (entry != nullptr && entry->misses == 0) continue;
    }
    any = calling_missing_ = true;
    polls_.spawn(poll_address(address, true));
  }
  return any;
}

void Bootstrap::close() {
  attempts_.cancel();
  polls_.cancel();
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
    const FindAnswer answer =
        co_await call_find(overlay_, make_find(overlay_, stranger.key, route, self.id));
    if (!answer.readable || !answer.reply.router) continue;
    met = true;
    overlay_.note(stranger, route, answer.reply);
    for (const Contact& one : answer.neighbours.value_or(std::vector<Contact>())) own.seed(one);
  }
  if (met) co_await own.run();
  co_return met;
}

Task<> Bootstrap::try_directory() {
  const std::string name = "public";
  if (directory_ == nullptr) {
    findings_[name].cause = " is out of reach of a node bound to loopback";
    co_return;
  }
  const std::function<void(const Contact&)> try_one = [this](const Contact& contact) {
    attempts_.spawn(ask(contact, {contact.v4, main_socket}));
  };
  co_await directory_->find(try_one);
  if (!directory_->usable()) findings_[name].cause = ": " + directory_->client().trouble();
}

std::vector<Contact> Bootstrap::known_routers(std::size_t count) const {
  std::vector<Contact> known = remembered_;
  for (const auto& entry : overlay_.table().entries()) known.push_back(entry.contact);
  overlay_.runtime().random().shuffle(known);
  known.resize(std::min(known.size(), count));
  return known;
}

std::vector<Endpoint> Bootstrap::usable(const std::vector<Address>& hosts,
                                        std::uint16_t port) const {
  std::vector<Endpoint> endpoints;
  for (const Address& host : hosts) {
    if (endpoints.size() < max_addresses_per_name && overlay_.rpc().mux().can_reach({host, port}))
      endpoints.push_back({host, port});
  }
  return endpoints;
}

std::string Bootstrap::describe(const Finding& finding) const {
  if (!finding.cause.empty()) return finding.cause;
  std::error_code error;
  for (const Endpoint& endpoint : finding.endpoints) {
    error = overlay_.rpc().mux().send_error(endpoint);
    if (!error) break;
  }
  if (!error) return " does not answer (is it running, in this network?)";
  const bool no_route =
      error == std::errc::network_unreachable || error == std::errc::host_unreachable;
  return " is out of reach: " + (no_route ? "this host has no route to it"
                                          : "this host cannot send there: " + error.message());
}

Task<> Bootstrap::try_address(BootstrapAddress address) {
  const PacketMux& mux = overlay_.rpc().mux();
  if (const auto alias = overlay_.rpc().mux().proxy_alias(address.where))
    attempts_.spawn(try_endpoint(address, {{*alias, address.where.port}, tcp_outbound}));
  const bool offline = mux.addresses().empty();
  const std::string no_network = " is out of reach: this host has no network address";
  findings_[address.text].cause = offline ? no_network : " has a name that does not resolve";
  const std::vector<Address> hosts = co_await resolve_host(mux, address.where.host);
  if (hosts.empty()) co_return;
  Finding& finding = findings_[address.text];
  finding = {{}, usable(hosts, address.where.port)};
  for (const Endpoint& endpoint : finding.endpoints) {
    attempts_.spawn(try_endpoint(address, {endpoint, main_socket}));
    attempts_.spawn(try_endpoint(address, {endpoint, tcp_outbound}));
  }
  if (!finding.endpoints.empty()) co_return;
  const bool has_family = mux.has_address(hosts.front().is_v4());
  finding.cause = mux.loopback_only() ? " is out of reach of a node bound to loopback"
                  : offline           ? no_network
                  : has_family        ? " is out of reach: this host has no route to it"
                                      : " is out of reach: this host has no address of its family";
}

Task<> Bootstrap::try_endpoint(BootstrapAddress address, Route route) {
  if (route.is_tcp()) {
    co_await sleep(overlay_.runtime(), udp_head_start);
    if (entry_point_) co_return;
  }
  const std::optional<PublicKey> key = co_await key_probe_.ask(route);
  if (key) greet(address, *key, route);
}

Task<> Bootstrap::poll_address(BootstrapAddress address, bool inside) {
  const PacketMux& mux = overlay_.rpc().mux();
  if (const auto alias = inside ? std::nullopt : overlay_.rpc().mux().proxy_alias(address.where))
    polls_.spawn(poll_endpoint(address, {{*alias, address.where.port}, tcp_outbound}, inside));
  if (resolving_[address.text] == max_polls_resolving) co_return;
  ++resolving_[address.text];
  const OnExit resolved([this, name = address.text] { --resolving_[name]; });
  const std::vector<Address> hosts = co_await resolve_host(mux, address.where.host);
  for (const Endpoint& endpoint : usable(hosts, address.where.port)) {
    polls_.spawn(poll_endpoint(address, {endpoint, main_socket}, inside));
    // Until a router has answered, nothing says that UDP works here.
    if (!inside && (mux.tcp_mode() || met_.empty()))
      polls_.spawn(poll_endpoint(address, {endpoint, tcp_outbound}, inside));
  }
}

Task<> Bootstrap::poll_endpoint(BootstrapAddress address, Route route, bool inside) {
  const std::optional<PublicKey> key = co_await key_probe_.ask(route, 1, poll_timeout);
  if (!key) co_return;
  const NodeId id = overlay_.self().network.id_of(*key);
  if (entering_ ? !heard_.contains(route.remote) : inside) {
    greet(address, *key, route);
  } else if (!entering_ && address.id.value_or(id) == id && id != overlay_.self().id) {
    on_heard();
  }
}

/// The endpoint has answered a probe.
void Bootstrap::greet(const BootstrapAddress& address, const PublicKey& key, const Route& route) {
  heard_.insert(route.remote);
  const NetworkKey& network = overlay_.self().network;
  const NodeId id = network.id_of(key);
  std::string& cause = findings_[address.text].cause;
  if (address.id && *address.id != id) {
    cause = " has the ID " + id.to_string() + ", not " + address.id->to_string();
  } else if (!network.admit(key)) {
    cause = " has too little proof of work for this difficulty";
  } else {
    // Its answer replaces this. Only a request whose key lacks work gets none.
    if (!fallback_ || fallback_->contact.id != id)
      cause = " is running, but ignores this node (is its difficulty higher?)";
    const Contact contact = make_contact(key, id, route.remote);
    // TCP may have come first only because the node there started between two probes over UDP.
    attempts_.spawn(ask(contact, {route.remote, main_socket}, address.text));
    if (route.is_tcp()) attempts_.spawn(ask_after_udp(contact, route, address.text));
  }
}

Task<> Bootstrap::ask_after_udp(Contact contact, Route route, std::string name) {
  co_await sleep(overlay_.runtime(), udp_last_chance);
  co_await ask(contact, route, std::move(name));
}

Task<> Bootstrap::ask(Contact contact, Route route, std::string name) {
  const Self& self = overlay_.self();
  Call find = make_find(overlay_, contact.key, route, self.id);
  find.attempts = 4;
  FindAnswer answer = co_await call_find(overlay_, std::move(find));
  const Reply& reply = answer.reply;
  std::optional<std::vector<Contact>>& neighbours = answer.neighbours;
  if (!name.empty()) note_answer(name, contact, reply);
  if (!neighbours || (contact.id == self.id && reply.instance == self.instance)) co_return;
  const bool leads_on = reply.router || !neighbours->empty();
  const bool wanted = entering_ && !entry_point_;
  // A node that has answered over UDP may be a router by the time it answers over TCP.
  const bool only_way = !fallback_ || (leads_on && fallback_->contact.id != contact.id);
  if (!route.is_tcp() || (wanted && only_way)) overlay_.rpc().mux().set_tcp_mode(route.is_tcp());
  overlay_.note(contact, route, reply);
  if (const auto opinion =
          reply.router && (wanted || !name.empty()) ? add_opinion(contact) : nullptr) {
    opinion->followed = wanted;
    if (neighbours->size() == bucket_size) attempts_.spawn(measure_density(opinion));
  }
  if (!wanted) co_return;
  if (!leads_on) {
    if (!fallback_) fallback_ = EntryPoint{contact};
    if (!public_) entry_limit_ = std::min(entry_limit_, overlay_.runtime().now() + udp_head_start);
    co_return;
  }
  entry_point_ = EntryPoint{contact, std::move(*neighbours), reply.router};
}

void Bootstrap::note_answer(const std::string& name, const Contact& contact, const Reply& reply) {
  if (!reply.observed) return;
  const Self& self = overlay_.self();
  const bool itself = contact.id == self.id && reply.instance == self.instance;
  findings_[name].cause = itself ? " is this node itself"
                          : !reply
                              ? " is a light node, which takes nobody in"
                              : " is no router: it is still starting, or strangers cannot reach it";
  if (!itself && !reply.router) return;
  // One that answers in the course of entering is part of that.
  if (met_.insert_or_assign(name, contact.id).second && !itself && calling_missing_) on_met();
}

std::shared_ptr<Bootstrap::Opinion> Bootstrap::add_opinion(const Contact& router) {
  if (std::ranges::any_of(opinions_, [&](const auto& one) { return one->router.id == router.id; }))
    return nullptr;
  if (opinions_.size() == max_opinions) opinions_.erase(opinions_.begin());
  return opinions_.emplace_back(std::make_shared<Opinion>(Opinion{router}));
}

/// The first lookups need a measure to hold answers against. Of two, the denser counts.
Task<> Bootstrap::measure_density(std::shared_ptr<Opinion> opinion) {
  const std::optional<double> spacing = co_await spacing_around(opinion->router);
  opinion->spacing = spacing;
  Density& density = overlay_.density();
  if (spacing && density.samples() < max_opinions)
    density.observe(prefix_of(opinion->router.id, overlay_.self().network.difficulty()), *spacing);
}

Task<std::optional<double>> Bootstrap::spacing_around(Contact router) {
  const Route route = overlay_.route_to(router).value_or(Route{});
  const FindAnswer answer =
      co_await call_find(overlay_, make_find(overlay_, router.key, route, router.id));
  if (!answer.neighbours || answer.neighbours->size() < bucket_size) co_return std::nullopt;
  const Distance radius = distance(router.id, answer.neighbours->back().id);
  co_return share_of(radius, overlay_.self().network.difficulty()) / bucket_size;
}

}  // namespace warren::detail
