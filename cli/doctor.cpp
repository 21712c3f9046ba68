// `warren doctor`.
#include "crypto/src/text.hpp"
#include "fingerprint.hpp"
#include "peers.hpp"

namespace warren::cli {
namespace {

using Mapping = Diagnosis::Mapping;
using Filtering = Diagnosis::Filtering;

/// A name for scripts, and words for people.
std::pair<std::string, std::string> nat_kind(const Diagnosis& found) {
  if (!found.behind_nat) {
    return {"none",
            found.reachable || !found.udp ? "none" : "none, but a firewall lets in only answers"};
  }
  if (found.mapping == Mapping::random)
    return {"symmetric-random", "symmetric: a random port for each destination"};
  if (found.mapping == Mapping::sequential)
    return {"symmetric-sequential", "symmetric: the next port for each destination"};
  if (found.mapping == Mapping::unknown)
    return {"unknown", "yes; telling its kind takes UDP and two routers"};
  if (!found.port_mapping.empty() && found.reachable)
    return {"mapped", "yes, and it forwards this node's port"};
  if (found.filtering == Filtering::none)
    return {"full-cone", "full cone or a forwarded port: anyone can send in"};
  if (found.filtering == Filtering::by_address)
    return {"address-restricted", "address-restricted cone"};
  return {"port-restricted", "port-restricted cone, as in most home routers"};
}

std::string port_of(const std::string& address) { return address.substr(address.rfind(':') + 1); }

std::string public_address_trouble(const Diagnosis& found, const Status& status,
                                   const NodeOptions& options) {
  if (found.public_address.empty()) return "The name in --public-address does not resolve.";
  const auto host_of = [](const std::string& text) { return text.substr(0, text.rfind(':')); };
  return "Nothing arrives at the public address " + detail::printable(options.public_address) +
         ": check that it leads to UDP port " + port_of(status.local_address) + " here." +
         (host_of(found.public_address) == host_of(found.observed_address)
              ? ""
              : " Routers see this node at another host, and those of release 0.1 test only that.");
}

/// For a node that strangers do not reach, and that has no public address to test.
std::string how_to_be_reachable(const Diagnosis& found, const Status& status,
                                const Settings& settings) {
  if (!found.port_mapping.empty()) {
    return "The router granted a port, but nothing arrives there: there is probably a second NAT "
           "at the provider.";
  }
  const std::string port = port_of(status.local_address);
  if (!found.behind_nat)
    return "To be reachable, open UDP and TCP port " + port + " in the firewall.";
  return std::string("To be reachable, ") +
         (settings.node.port_mapping ? "turn on PCP, NAT-PMP or UPnP in the router, or " : "") +
         "forward UDP and TCP port " + port +
         ". If another outside port leads here already, name it with --public-address "
         "HOST:PORT.";
}

std::vector<std::string> advice_for(const Diagnosis& found, const Status& status,
                                    const Settings& settings) {
  const NodeOptions& options = settings.node;
  if (!found.tested && uses_public(options)) {
    return {
        "The Mainline DHT answers, but no router is announced there, so only direct paths work. "
        "`warren node --bootstrap public` on any host with a public address adds a relay."};
  }
  if (!found.tested) {
    return {options.bootstrap.empty()
                ? "No other node is known, so nothing could be tested. Pass --bootstrap HOST:PORT."
                : "No router answers, so nothing could be tested."};
  }
  std::vector<std::string> advice;
  if (!found.udp) {
    advice.emplace_back(
        "Allow outgoing UDP. Until then everything goes over TCP, and through a relay unless the "
        "peer is reachable.");
  } else if (found.reachable) {
    advice.emplace_back(
        "Nothing is needed: every peer with UDP gets a direct path. `warren node` here would help "
        "others.");
  } else {
    advice.emplace_back(
        found.mapping == Mapping::random
            ? "Direct paths take a few seconds here, and peers behind another symmetric NAT stay "
              "relayed."
            : "Most peers get a direct path by hole punching, and the rest a relay.");
  }
  const bool claims = !options.public_address.empty() && !options.light;
  const bool displaced =
      settings.prefers_usual_port && port_of(status.local_address) != port_of(usual_listen);
  const bool as_wished =
      found.reachable && (!claims || found.reachable_address == found.public_address);
  if (found.udp && !as_wished) {
    advice.push_back(
        displaced ? "Another program has port 4870, so that port was not tested. If it is `warren "
                    "node`, its first line ends in @HOST:PORT when it is reachable."
        : claims  ? public_address_trouble(found, status, options)
                  : how_to_be_reachable(found, status, settings));
  }
  if (status.homes.size() < 2 && status.contacts < 2)
    advice.emplace_back("This node depends on one router. Run `warren node` on more public hosts.");
  return advice;
}

void print_diagnosis(Invocation& invocation, const NodeId& id, const Diagnosis& found,
                     const Status& status) {
  const auto [kind, kind_text] = nat_kind(found);
  const std::vector<std::string> advice = advice_for(found, status, invocation.settings);
  Json homes = Json::array();
  for (const NodeId& home : status.homes) homes.push_back(home.to_string());

  std::string text = "Node ID:       " + id.to_string() + "\n";
  const std::string fingerprint = fingerprint_of(invocation.settings.node.network);
  text += "Network:       fingerprint " + fingerprint + "\n";
  if (found.tested) {
    text += "Reachable:     " + std::string(found.reachable ? "yes" : "no");
    if (found.reachable && found.reachable_address != found.observed_address)
      text += ", at " + found.reachable_address;
    text += "; others see " + found.observed_address;
    text += "\nUDP:           " + std::string(found.udp ? "works" : "blocked; TCP works");
    text += "\nNAT:           " + kind_text + "\n";
  }
  text += "Port mapping:  " + (!found.port_mapping.empty() ? "granted by " + found.port_mapping
                               : invocation.settings.node.port_mapping ? "none offered"
                                                                       : "turned off");
  text +=
      "\nIPv6:          " +
      std::string(found.ipv6_works     ? "works"
                  : found.ipv6_address ? "this host has an address, but no home answered over it"
                                       : "no public address");
  text += "\nHomes:         " + std::to_string(homes.size()) + ", among " +
          count_text(status.contacts, "known router") + "\n";
  for (const std::string& line : advice) text += "\n" + line;
  Json object = {{"id", id.to_string()},
                 {"network_fingerprint", fingerprint},
                 {"tested", found.tested},
                 {"reachable", found.reachable},
                 {"observed_address", found.observed_address},
                 {"udp", found.udp},
                 {"nat", found.tested ? kind : "unknown"},
                 {"port_mapping", found.port_mapping},
                 {"ipv6", found.ipv6_works},
                 {"homes", homes},
                 {"advice", advice}};
  if (found.observed_address.empty()) object.erase("observed_address");
  if (found.reachable) object["reachable_address"] = found.reachable_address;
  if (found.port_mapping.empty()) object.erase("port_mapping");
  invocation.output.result(text, object);
}

}  // namespace

asio::awaitable<void> run_doctor(Invocation& invocation, Node& node) {
  const Diagnosis found = co_await diagnose_or_show_fingerprint(invocation, node);
  print_diagnosis(invocation, node.id(), found, node.status());
}

}  // namespace warren::cli
