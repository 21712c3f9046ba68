#include "arguments.hpp"

#include <CLI/CLI.hpp>

namespace warren::cli {
namespace {

void add_global_flags(CLI::App& app, Arguments& arguments) {
  for (const GlobalFlag& flag : global_flags()) {
    const std::string name = flag.name;
    if (flag.value_name.empty()) {
      const auto turn = [&arguments, name](std::int64_t on) {
        arguments.globals[name] = {on > 0 ? "true" : "false"};
      };
      app.add_flag_function("--" + name, turn, flag.help);
      continue;
    }
    const auto store = [&arguments, name](const std::vector<std::string>& values) {
      arguments.globals[name] = values;
    };
    app.add_option_function<std::vector<std::string>>("--" + name, store, flag.help)
        ->type_name(flag.value_name)
        ->expected(1)
        ->allow_extra_args(false)
        ->multi_option_policy(CLI::MultiOptionPolicy::TakeAll);
  }
}

/// CLI11's own check words its help and its errors for programmers.
void bound(CLI::Option* option, const std::string& unit, int least, int most) {
  const auto check = [=](const std::string& text) {
    double value = 0;
    const bool fits = CLI::detail::lexical_cast(text, value) && value >= least && value <= most;
    return fits ? ""
                : "needs " + unit + " from " + std::to_string(least) + " to " +
                      std::to_string(most) + ", not \"" + text + "\"";
  };
  option->type_name(unit)->check(check);
}

/// The names of positional arguments say what they are.
void drop_type_names(CLI::App& app) {
  for (CLI::Option* option : app.get_options(std::mem_fn(&CLI::Option::get_positional)))
    option->type_name("");
  for (CLI::App* inner : app.get_subcommands({})) drop_type_names(*inner);
}

/// The innermost command that was typed, and all the words that name it.
std::pair<const CLI::App*, std::string> typed_command(const CLI::App& app) {
  const CLI::App* inner = &app;
  std::string words = app.get_name();
  while (!inner->get_subcommands().empty()) {
    inner = inner->get_subcommands().front();
    words += " " + inner->get_name();
  }
  return {inner, words};
}

UsageError usage_error(const CLI::App& app, const std::string& otherwise) {
  const auto [command, words] = typed_command(app);
  std::string names;
  for (const CLI::App* inner : command->get_subcommands({})) names += " " + inner->get_name();
  const std::vector<std::string> rest = app.remaining(true);
  if (names.empty() || (!rest.empty() && rest.front().starts_with('-')) ||
      (rest.empty() && command == &app))
    return UsageError(otherwise, words);
  return UsageError((rest.empty() ? "name a command" : "\"" + rest.front() + "\" is no command") +
                        "; there are:" + names,
                    words);
}

void add_commands(CLI::App& app, Arguments& arguments) {
  const auto command = [&](const std::string& name, const std::string& help) {
    return app.add_subcommand(name, help)
        ->footer("The flags of `warren --help` go before or after the command.");
  };
  const auto peer = [&](CLI::App* to) {
    to->add_option("ID", arguments.id, "The other node")->required();
  };
  const auto service = [&](CLI::App* to) {
    to->add_option("SERVICE", arguments.service, "Any name, the same at both ends")->required();
  };
  const auto allow = [&](CLI::App* to, const std::string& flag, const std::string& help) {
    return to->add_option(flag, arguments.allowed, help)->type_name("ID")->delimiter(',');
  };

  command("id", "Print this node's ID");
  command("node", "Run a node; with no bootstrap, found a network");

  CLI::App* ping = command("ping", "Reach a node, and show the path and round trip");
  peer(ping);
  bound(ping->add_option("--count", arguments.count, "How many, a second apart (default 3)"), "N",
        1, 1'000'000);
  bound(ping->add_option("--wait-direct", arguments.wait_direct,
                         "First wait this long for a direct path"),
        "SECONDS", 0, 86400);

  CLI::App* send = command("send", "Send files and folders; repeat it to resume");
  peer(send);
  send->add_option("PATH", arguments.paths, "Files and folders")->required();

  CLI::App* receive = command("receive", "Receive files into a folder");
  receive->add_option("--dir", arguments.folder, "Where they go")->type_name("DIR")->required();
  receive->add_flag("--from-anyone", arguments.anyone, "Take files from any node")
      ->excludes(allow(receive, "--from", "Take files from these nodes"));
  receive->add_flag("--once", arguments.once, "Exit after one transfer");

  CLI::App* listen = command("listen", "Join standard input and output to the first caller");
  service(listen);
  allow(listen, "--allow", "Take only these callers");

  CLI::App* connect = command("connect", "Join standard input and output to a node's service");
  peer(connect);
  service(connect);

  CLI::App* expose = command("expose", "Offer a TCP server as a service");
  service(expose);
  expose->add_option("SERVER", arguments.address, "Its HOST:PORT")->required();
  allow(expose, "--allow", "The nodes that may use it")->required();

  CLI::App* forward = command("forward", "Make a node's service a TCP port here");
  forward->add_option("ADDRESS", arguments.address, "Where to listen, as ADDR:PORT")->required();
  peer(forward);
  service(forward);

  CLI::App* put = command("put", "Store a signed record under one of this node's names");
  put->add_option("NAME", arguments.name, "Up to 255 bytes")->required();
  put->add_option("VALUE", arguments.text, "Up to 1,000 bytes, which anyone can read")->required();
  bound(put->add_option("--lifetime", arguments.lifetime, "Default a day, at most a week"),
        "SECONDS", 1, 7 * 86400);

  CLI::App* get = command("get", "Print a node's record");
  peer(get);
  get->add_option("NAME", arguments.name, "As it was put")->required();

  CLI::App* mail =
      command("mail", "Messages that wait for a node that is offline")->require_subcommand(1);
  CLI::App* mail_send = mail->add_subcommand("send", "Send one");
  peer(mail_send);
  mail_send->add_option("TEXT", arguments.text, "Up to 1,000 bytes")->required();
  mail->add_subcommand("read", "Print what waits, and acknowledge it");

  CLI::App* vpn = command("vpn", "Share a virtual LAN with the members of a community");
  vpn->add_option("COMMUNITY", arguments.name, "Any name, the same at all members")->required();
  CLI::Option* secret =
      vpn->add_option("--secret-file", arguments.file, "From `warren secret`, or a passphrase")
          ->type_name("FILE");
  vpn->add_option("--address", arguments.addresses, "In place of the one that the ID gives")
      ->type_name("CIDR")
      ->allow_extra_args(false)
      ->delimiter(',');
  vpn->add_flag("--tap", arguments.tap, "Carry Ethernet frames, not IP packets");
  vpn->add_option("--device", arguments.device, "Default: the first free of warren0, warren1, ...")
      ->type_name("NAME");
  allow(vpn, "--allow", "Talk to these members only");
  vpn->add_flag("--status", arguments.status, "List the members of the one that runs here")
      ->excludes(secret);

  CLI::App* friends = command("friend", "The friends of --friends-only")->require_subcommand(1);
  friends->add_subcommand("card", "Print the line that friends add")
      ->add_option("ADDRESS", arguments.address,
                   "The ADDR:PORT at which they can reach it, if any");
  CLI::App* add = friends->add_subcommand("add", "Add a friend, who must add this node too");
  CLI::Option* card = add->add_option("CARD", arguments.text, "From `warren friend card` there");
  add->add_option("NAME", arguments.name, "For your own list");
  add->add_option("--file", arguments.file, "A CARD, and perhaps a NAME, on each line")
      ->type_name("FILE")
      ->excludes(card);
  friends->add_subcommand("remove", "Stop talking to a friend")
      ->add_option("ID", arguments.id, "Or its name, or its card")
      ->required();
  friends->add_subcommand("list", "Print the friends");

  command("secret", "Make a strong secret for a community or a network")
      ->add_option("FILE", arguments.file, "A new file for it; without one, it is printed");

  command("doctor", "Say what this network allows, and what would help");
  command("demo", "Show the whole scheme on this machine")
      ->add_option("FILE", arguments.paths, "A file to send")
      ->expected(0, 1);
}

}  // namespace

std::span<const GlobalFlag> global_flags() {
  static const std::vector<GlobalFlag> flags = {
      {"state", "DIR", "Identity and stored state (default ~/.local/state/warren)"},
      {"bootstrap", "[ID@]HOST:PORT", "A node of the network; repeat it, or separate by commas"},
      {"listen", "ADDR:PORT", "Default: all addresses, and a free port (4870 for `node`)"},
      {"network", "NAME", "Which network (default warren)"},
      {"network-secret-file", "FILE", "Makes the network private"},
      {"difficulty", "BITS", "The network's proof of work (default 16)"},
      {"strategy", "NAME", "auto, direct-first, direct-only or relay-only"},
      {"json", "", "One JSON object per line on standard output"},
      {"light", "", "Never be a router, home or relay"},
      {"friends-only", "", "Talk to friends alone, and reach others through them"},
      {"friend-router", "NAME", "tree (default) or ring, the same at all friends"},
      {"no-port-mapping", "", "Do not ask the LAN's router to forward a port"},
      {"no-lan-discovery", "", "Do not seek or answer by multicast"},
      {"max-relay-circuits", "N", "Circuits to relay at once (default 4096)"},
      {"max-relay-rate", "BYTES", "To relay per second (default no limit)"},
      {"max-stored-mail", "N", "Messages to keep for others (default 1000)"},
      {"max-stored-records", "N", "Records of each kind to keep for others (default 10000)"},
      {"coordinated-communities", "N", "Communities to offer to coordinate (default 16)"},
      {"metrics", "ADDR:PORT", "Serve /metrics and /status over HTTP, on a loopback address"},
      {"log", "LEVEL", "warning, info or debug, to standard error (default none)"},
      {"config", "FILE", "TOML with these flags as keys (default ~/.config/warren/config.toml)"},
  };
  return flags;
}

std::optional<Arguments> parse_arguments(int count, char** words) {
  Arguments arguments;
  CLI::App app("Warren connects programs by node ID, through NATs, with no central server.",
               "warren");
  app.fallthrough()->require_subcommand(0, 1);
  app.set_version_flag("--version", "warren " WARREN_VERSION);
  add_global_flags(app, arguments);
  add_commands(app, arguments);
  drop_type_names(app);
  app.footer(
      "Each of these flags is also a variable: --state is WARREN_STATE. `warren COMMAND --help` "
      "says more.");
  try {
    app.parse(count, words);
  } catch (const CLI::Success& done) {
    app.exit(done);
    return std::nullopt;
  } catch (const CLI::ParseError& error) {
    throw usage_error(app, error.what());
  }
  if (app.get_subcommands().empty()) throw UsageError("name a command, such as `warren demo`");
  const std::string typed = typed_command(app).second;
  arguments.command = typed.substr(typed.find(' ') + 1);
  if (arguments.command == "receive" && arguments.allowed.empty() && !arguments.anyone) {
    throw UsageError("say whose files to take: --from ID, or --from-anyone", typed);
  }
  if (arguments.command == "friend add" && arguments.text.empty() && arguments.file.empty())
    throw UsageError("pass the line that `warren friend card` prints at the friend's, or --file",
                     typed);
  if (arguments.command == "vpn" && arguments.file.empty() && !arguments.status)
    throw UsageError("pass --secret-file FILE; `warren secret FILE` makes one", typed);
  return arguments;
}

}  // namespace warren::cli
