// The commands, and what they share.
#pragma once

#include <set>

#include <warren/node.hpp>

#include "output.hpp"
#include "settings.hpp"

namespace warren::cli {

/// Exit status 1, with the cause and the next step in its text.
struct Failure : std::runtime_error {
  using std::runtime_error::runtime_error;
};

/// The state of a command that waits for the network.
struct Waiting {
  /// The latest cause, since when it holds, and the last that the user was told.
  std::string cause;
  Clock::time_point since;
  std::string told;
  /// Empty while there is no node.
  TaskScope tasks;
};

/// What a command works with.
struct Invocation {
  const Arguments& arguments;
  Settings& settings;
  Output& output;
  /// The parsed forms of the arguments.
  NodeId peer;
  std::set<NodeId> allowed;
  std::vector<std::filesystem::path> paths;
  /// While set, a signal is a failure even for a command that serves.
  bool unfinished = false;
  /// It waits for the network, where a command with one job fails.
  bool serves = false;
  Waiting waiting;
};

using NodeCommand = asio::awaitable<void> (*)(Invocation&, Node&);

/// Whether being told to stop is the normal end of a command, or means that it failed.
enum class Ending : std::uint8_t { by_itself, by_signal };

Identity own_identity(Invocation& invocation);
/// Runs `task` until it ends, or until SIGINT, SIGTERM or SIGHUP cancels it.
void run_until_signal(const std::function<asio::awaitable<void>()>& task, Ending ending);
/// The same with a node, which is closed afterwards.
void run_with_node(Invocation& invocation, NodeCommand command, Ending ending);
asio::awaitable<void> pause(Clock::duration duration);
/// Whether it means exit status 2.
bool is_usage(std::error_code code);
/// Whether a socket was to be bound to an address that the host lacks.
bool is_missing_address(std::error_code code);
/// For a caller whose stream was reset.
std::string broken_off(const NodeId& caller);
/// The cause, and what to do about it.
std::string explain(const std::system_error& error, const Settings& settings);

asio::awaitable<void> run_node(Invocation& invocation, Node& node);
asio::awaitable<void> run_ping(Invocation& invocation, Node& node);
asio::awaitable<void> run_send(Invocation& invocation, Node& node);
asio::awaitable<void> run_receive(Invocation& invocation, Node& node);
/// These three need `check_code_command` first.
asio::awaitable<void> run_send_by_code(Invocation& invocation, Node& node);
asio::awaitable<void> run_receive_by_code(Invocation& invocation, Node& node);
asio::awaitable<void> run_pair(Invocation& invocation, Node& node);
asio::awaitable<void> run_listen(Invocation& invocation, Node& node);
asio::awaitable<void> run_connect(Invocation& invocation, Node& node);
asio::awaitable<void> run_expose(Invocation& invocation, Node& node);
asio::awaitable<void> run_forward(Invocation& invocation, Node& node);
asio::awaitable<void> run_expose_udp(Invocation& invocation, Node& node);
asio::awaitable<void> run_forward_udp(Invocation& invocation, Node& node);
asio::awaitable<void> run_put(Invocation& invocation, Node& node);
asio::awaitable<void> run_get(Invocation& invocation, Node& node);
asio::awaitable<void> run_mail_send(Invocation& invocation, Node& node);
asio::awaitable<void> run_mail_read(Invocation& invocation, Node& node);
asio::awaitable<void> run_doctor(Invocation& invocation, Node& node);
/// Throws on a system that has no VPN.
void check_vpn_available();
asio::awaitable<void> run_vpn(Invocation& invocation, Node& node);
asio::awaitable<void> run_demo(Invocation& invocation);
void run_vpn_status(Invocation& invocation);
void run_friend(Invocation& invocation);
void run_contacts(Invocation& invocation);
void run_secret(Invocation& invocation);

/// Throws for all that can be found wrong before a code is made or spent.
void check_code_command(const Invocation& invocation);
/// Throws unless `name` can be given to a new contact.
void check_contact_name(const std::string& name, const std::string& command);
/// Stores the contact under the `name` of the arguments, and prints it.
void add_contact(Invocation& invocation, const NodeId& id);

/// Whether the command waits for this error to pass. If so, tells the user once for each cause.
bool will_wait(Invocation& invocation, const std::system_error& error);
/// Repeats `attempt` for as long as it fails with such an error.
asio::awaitable<void> keep_trying(Invocation& invocation, Node& node,
                                  std::function<asio::awaitable<void>()> attempt);
/// Tells the user whenever the node becomes eclipsed, and when that ends.
asio::awaitable<void> report_eclipses(Invocation& invocation, Node& node);
/// Joins, calls `announce` and tells the service manager. If the first attempt fails, that goes on
/// in the background, so that the command serves the LAN meanwhile.
asio::awaitable<void> announce_once_joined(Invocation& invocation, Node& node,
                                           std::function<void()> announce);
/// The same, and it prints the ID, which tells a script that the node can be reached.
asio::awaitable<void> join_and_announce(Invocation& invocation, Node& node);
/// The same, but it prints the address of a forwarded port.
asio::awaitable<void> announce_port(Invocation& invocation, Node& node, std::string address);

}  // namespace warren::cli
