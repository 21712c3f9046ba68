#include <iostream>

#include "cli/platform/process.hpp"
#include "commands.hpp"
#include "crypto/src/text.hpp"

namespace warren::cli {
namespace {

struct Command {
  std::string_view name;
  NodeCommand run;
  Ending ending;
  /// It only calls others, and would leave a stale entry in every table that took it in.
  bool light;
};

constexpr std::array<Command, 14> node_commands = {{
    {"node", run_node, Ending::by_signal, false},
    {"ping", run_ping, Ending::by_itself, true},
    {"send", run_send, Ending::by_itself, true},
    {"receive", run_receive, Ending::by_signal, false},
    {"listen", run_listen, Ending::by_signal, false},
    {"connect", run_connect, Ending::by_itself, true},
    {"expose", run_expose, Ending::by_signal, false},
    {"forward", run_forward, Ending::by_signal, true},
    {"put", run_put, Ending::by_itself, true},
    {"get", run_get, Ending::by_itself, true},
    {"mail send", run_mail_send, Ending::by_itself, true},
    {"mail read", run_mail_read, Ending::by_itself, true},
    {"vpn", run_vpn, Ending::by_signal, false},
    {"doctor", run_doctor, Ending::by_itself, false},
}};

void dispatch(Invocation& invocation) {
  const Arguments& arguments = invocation.arguments;
  NodeOptions& options = invocation.settings.node;
  for (const std::string& text : arguments.allowed)
    invocation.allowed.insert(parse_peer(text, options.network));
  for (const std::string_view name : {"ping", "send", "connect", "forward", "get", "mail send"}) {
    if (arguments.command != name) continue;
    invocation.peer = parse_peer(arguments.id, options.network);
    if (arguments.id.find('@') != std::string::npos) options.bootstrap.push_back(arguments.id);
  }
  if (arguments.command == "id") {
    const std::string id = own_identity(invocation).id().to_string();
    invocation.output.result(id, {{"id", id}});
  } else if (arguments.command == "secret") {
    run_secret(invocation);
  } else if (arguments.command.starts_with("friend ")) {
    run_friend(invocation);
  } else if (arguments.status) {
    run_vpn_status(invocation);
  } else if (arguments.command == "demo") {
    run_until_signal([&invocation] { return run_demo(invocation); }, Ending::by_itself);
  } else {
    const Command& command = *std::ranges::find(node_commands, arguments.command, &Command::name);
    options.light |= command.light;
    run_with_node(invocation, command.run, command.ending);
    // Scripts read the first line of one that serves, and close the pipe.
    if (command.ending == Ending::by_signal) return;
  }
  if (!std::cout) throw Failure("cannot write the output");
}

int run_main(int count, char** words) {
  // Until the settings are known.
  Output output(std::count(words, words + count, std::string_view("--json")) > 0);
  Settings settings;
  const auto fail = [&output](int status, const std::string& text) {
    output.note("warren: " + text);
    output.result("", {{"error", text}});
    return status;
  };
  try {
    const std::optional<Arguments> arguments = parse_arguments(count, words);
    if (!arguments) return 0;
    settings = resolve_settings(*arguments);
    output = Output(settings.json);
    prepare_process();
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

int main(int count, char** words) { return warren::cli::run_main(count, words); }
