// The wording of errors.
#include <asio/error.hpp>

#include "crypto/src/text.hpp"
#include "peers.hpp"
#include "transport/src/platform/socket.hpp"

namespace warren::cli {
namespace {

/// The cause may name several addresses. One that is there says the most.
std::string step_for_bootstrap(std::string_view cause) {
  static constexpr std::array<std::pair<std::string_view, const char*>, 12> steps = {{
      {"difficulty", "all nodes of a network need the same --difficulty"},
      {"has the ID", "compare it with the line that the node there printed"},
      {"is no router", "if that lasts, run `warren doctor` there"},
      {"light node", "name a router, or start that one without --light"},
      {"no room", "try again later, or name another router"},
      {"does not answer", "check the address, and that --network and --network-secret-file match"},
      {"resolve", "check the name, and this host's DNS"},
      {"cannot send there", "check this host's firewall"},
      {"loopback", "pass another --listen"},
      {"no IPv4 address", "connect this host to a network that has IPv4"},
      {"out of reach", "check this host's connection and routes"},
      {"itself", "name another node, or none to found a network"},
  }};
  for (const auto& [words, step] : steps) {
    if (cause.find(words) != std::string_view::npos) return step;
  }
  return {};
}

std::string next_step(std::error_code code, std::string_view cause, const Settings& settings) {
  if (cause.ends_with("another friend router")) return "all need the same --friend-router";
  if (settings.node.friends_only && code == Error::bootstrap_failed)
    return "each of two must add the other's `warren friend card`, and one card needs an address";
  if (settings.node.friends_only &&
      (code == Error::peer_not_found || code == Error::peer_unreachable))
    return "check that it runs with --friends-only, and that a chain of running friends leads to "
           "it";
  if (uses_public(settings.node) && code == Error::no_direct_path &&
      settings.node.strategy == ChannelStrategy::automatic()) {
    return "these two networks need a relay, and none is running: have anyone with a public "
           "address run "
           "`warren node --bootstrap public`, or move one end to another network, and try again";
  }
  if (code == Error::bootstrap_failed && cause.find("Mainline") != std::string_view::npos &&
      cause.find("no node of") != std::string_view::npos) {
    return "check the connection, and allow outgoing UDP; without UDP a relay is needed: run "
           "`warren node` on a host "
           "with a public address, and pass --bootstrap HOST:PORT at both ends";
  }
  if (code == Error::code_not_found && cause.starts_with("nobody")) {
    return "check that the other end still runs and shows no warning, that both have the same "
           "--bootstrap and "
           "--network, and that neither clock is a year off";
  }
  if (code == Error::code_not_found) return "ask for a new one";
  if (code == Error::invalid_code)
    return "compare it with the first line that the other end printed";
  if (code == Error::peer_not_found && settings.node.bootstrap.empty()) {
    return "check that it is running; beyond this LAN, both ends need --bootstrap public, or "
           "--bootstrap HOST:PORT";
  }
  if (code == Error::peer_not_found)
    return "check that it is running, and has joined the same network";
  if (code == Error::service_not_found)
    return "start the listening command there, and compare the service's name";
  if (code == Error::no_direct_path)
    return "use --strategy auto, which relays, or run `warren doctor` at both ends";
  if (code == Error::peer_unreachable && settings.node.bootstrap.empty())
    return "pass --bootstrap HOST:PORT";
  if (code == Error::limit_reached) return "try again later";
  if (code == Error::peer_unreachable) return "run `warren doctor` at both ends";
  if (code == Error::bootstrap_failed) return step_for_bootstrap(cause);
  if (code == Error::invalid_id) return "`warren id` on that machine prints it";
  if (code == asio::error::address_in_use) return "stop the program that has it, or choose another";
  if (is_missing_address(code)) return "this host does not have that address";
  if (code == asio::error::timed_out) return "the other end stopped answering";
  return {};
}

}  // namespace

std::string broken_off(const NodeId& caller) {
  return "the other end broke the connection off; if it did so at once, check that it allows " +
         caller.to_string() + ", and that the server which it exposes runs";
}

bool is_missing_address(std::error_code code) {
  // Asio's category for the system's errors is not the standard one, and it names no such error.
  return code == std::errc::address_not_available ||
         code == std::error_code(detail::address_not_available_number(),
                                 asio::error::get_system_category());
}

bool is_usage(std::error_code code) {
  return code == Error::invalid_id || code == Error::invalid_address ||
         code == Error::invalid_code || code == make_error_code(asio::error::invalid_argument) ||
         code == asio::error::message_size;
}

std::string explain(const std::system_error& error, const Settings& settings) {
  const std::error_code code = error.code();
  const std::string cause = detail::cause_of(error);
  const bool own = code.category() == error_category();
  const bool says_all = own ? cause == code.message() || code == Error::peer_unreachable
                            : is_usage(code) || code == asio::error::operation_not_supported;
  // The general words of Warren's own errors read better before the particular ones.
  const std::string text = says_all ? cause : own ? code.message() + ": " + cause : error.what();
  const std::string step = next_step(code, cause, settings);
  return step.empty() ? text : text + "; " + step;
}

}  // namespace warren::cli
