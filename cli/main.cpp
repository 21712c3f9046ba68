#include <iostream>

#include "cli/platform/environment.hpp"
#include "cli/platform/process.hpp"
#include "crypto/src/text.hpp"
#include "peers.hpp"
#include "transfer.hpp"

namespace warren::cli {
namespace {

struct Command {
  std::string_view name;
  NodeCommand run;
  Ending ending;
  /// It only calls others, and would leave a stale entry in every table that took it in.
  bool light;
  bool serves = false;
};

constexpr std::array<Command, 14> node_commands = {{
    {"node", run_node, Ending::by_signal, false, true},
    {"ping", run_ping, Ending::by_itself, true},
    {"send", run_send, Ending::by_itself, true},
    {"receive", run_receive, Ending::by_signal, false, true},
    {"listen", run_listen, Ending::by_signal, false},
    {"connect", run_connect, Ending::by_itself, true},
    {"expose", run_expose, Ending::by_signal, false, true},
    {"forward", run_forward, Ending::by_signal, true, true},
    {"put", run_put, Ending::by_itself, true},
    {"get", run_get, Ending::by_itself, true},
    {"mail send", run_mail_send, Ending::by_itself, true},
    {"mail read", run_mail_read, Ending::by_itself, true},
    {"vpn", run_vpn, Ending::by_signal, false, true},
    {"doctor", run_doctor, Ending::by_itself, false},
}};

constexpr std::array<Command, 3> code_commands = {{
    {"send", run_send_by_code, Ending::by_itself, true},
    {"receive", run_receive_by_code, Ending::by_itself, true},
    {"pair", run_pair, Ending::by_itself, true},
}};

constexpr std::array<Command, 2> udp_commands = {{
    {"expose", run_expose_udp, Ending::by_signal, false, true},
    {"forward", run_forward_udp, Ending::by_signal, true, true},
}};

/// Fills in the peers and the paths. Returns whether the other end is to be met by a code.
bool resolve_arguments(Invocation& invocation) {
  const Arguments& arguments = invocation.arguments;
  for (const std::string& text : arguments.allowed)
    invocation.allowed.insert(resolve_peer(invocation, text));
  std::optional<std::string> peer;
  for (const std::string_view name : {"ping", "connect", "forward", "get", "mail send"}) {
    if (arguments.command == name) peer = arguments.id;
  }
  if (arguments.command == "send") {
    if (names_a_peer(invocation)) peer = arguments.paths.front();
    if (peer && arguments.code_lifetime > 0)
      throw UsageError("--lifetime is for a code, and none is made for a known node",
                       "warren send");
    for (const std::string& word : std::span(arguments.paths).subspan(peer ? 1 : 0))
      std::ranges::move(expand_wildcards(word), std::back_inserter(invocation.paths));
    check_send_arguments(invocation);
  }
  if (!peer)
    return arguments.command == "send" || arguments.command == "pair" || !arguments.code.empty();
  invocation.peer = resolve_peer(invocation, *peer);
  if (peer->find('@') != std::string::npos) invocation.settings.node.bootstrap.push_back(*peer);
  return false;
}

void dispatch(Invocation& invocation) {
  const Arguments& arguments = invocation.arguments;
  if (arguments.command == "vpn") check_vpn_available();
  const bool by_code = resolve_arguments(invocation);
  if (by_code) {
    check_code_command(invocation);
    prepare_for_code(invocation);
  }
  if (arguments.command == "id") {
    const std::string id = own_identity(invocation).id().to_string();
    invocation.output.result(id, {{"id", id}});
  } else if (arguments.command == "secret") {
    run_secret(invocation);
  } else if (arguments.command.starts_with("friend ")) {
    run_friend(invocation);
  } else if (arguments.command.starts_with("contacts")) {
    run_contacts(invocation);
  } else if (arguments.status) {
    run_vpn_status(invocation);
  } else if (arguments.command == "demo") {
    run_until_signal([&invocation] { return run_demo(invocation); }, Ending::by_itself);
  } else {
    std::span<const Command> commands = node_commands;
    if (by_code) commands = code_commands;
    if (arguments.udp) commands = udp_commands;
    const Command& command = *std::ranges::find(commands, arguments.command, &Command::name);
    invocation.settings.node.light |= command.light;
    invocation.serves = command.serves;
    // The port to test is the one that `warren node` would have, and that may be forwarded.
    if (command.name == "doctor" && invocation.settings.node.listen == NodeOptions().listen)
      invocation.settings.prefers_usual_port = true;
    run_with_node(invocation, command.run, command.ending);
    if (invocation.unfinished) throw Failure("interrupted");
    // Scripts read the first line of one that serves, and close the pipe.
    if (command.ending == Ending::by_signal) return;
  }
  if (!std::cout) throw Failure("cannot write the output");
}

int run_main(const std::vector<std::string>& words) {
  prepare_process();
  // Until the settings are known.
  const auto has = [&](std::string_view flag) { return std::ranges::count(words, flag) > 0; };
  Output output(has("--json"), has("--stdout"));
  Settings settings;
  const auto fail = [&output](int status, const std::string& text) {
    output.note("warren: " + text);
    output.result("", {{"error", text}});
    return status;
  };
  try {
    const std::optional<Arguments> arguments = parse_arguments(words);
    if (!arguments) return 0;
    settings = resolve_settings(*arguments);
    output = Output(settings.json, arguments->to_stdout);
    Invocation invocation{*arguments, settings, output};
    dispatch(invocation);
    return 0;
  } catch (const UsageError& error) {
    return fail(2, detail::printable(error.what()) + " (see `" + error.command + " --help`)");
  } catch (const std::system_error& error) {
    return fail(is_usage(error.code()) ? 2 : 1, explain(error, settings));
  } catch (const std::exception& error) {
    return fail(1, error.what());
  }
}

}  // namespace
}  // namespace warren::cli

int main(int count, char** words) {
  return warren::cli::run_main(warren::cli::command_line(count, words));
}
