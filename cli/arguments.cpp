#include "arguments.hpp"

#include <cmath>

#include <CLI/CLI.hpp>

#include "cli/platform/environment.hpp"

namespace warren::cli {
namespace {

void add_global_flags(CLI::App& app, Arguments& arguments) {
  for (const GlobalFlag& flag : global_flags()) {
    const std::string name = flag.name;
    const char* group = flag.for_operators ? "Options for operators" : "Options";
    if (flag.value_name.empty()) {
      const auto turn = [&arguments, name](std::int64_t on) {
        arguments.globals[name] = {on > 0 ? "true" : "false"};
      };
      app.add_flag_function("--" + name, turn, flag.help)->group(group);
      continue;
    }
    const auto store = [&arguments, name](const std::vector<std::string>& values) {
      arguments.globals[name] = values;
    };
    app.add_option_function<std::vector<std::string>>("--" + name, store, flag.help)
        ->group(group)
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

/// As in rsync: K, M, G and T are powers of 1,024, and so is KiB, but KB is 1,000.
std::uint64_t parse_size(const std::string& flag, const std::string& text) {
  const std::size_t digits = text.find_first_not_of("0123456789.");
  const std::string number = text.substr(0, digits);
  const std::string unit =
      CLI::detail::to_lower(CLI::detail::trim_copy(text.substr(number.size())));
  const std::size_t power = unit.empty() ? 0 : std::string_view("bkmgt").find(unit[0]);
  const std::string rest = unit.empty() ? "" : unit.substr(1);
  long double value = 0;
  if (power <= 4 && (rest.empty() || (power > 0 && (rest == "b" || rest == "ib"))) &&
      CLI::detail::lexical_cast(number, value)) {
    for (std::size_t i = 0; i < power; ++i) value *= rest == "b" ? 1000 : 1024;
    if (value < 1e19L) return static_cast<std::uint64_t>(std::round(value));
  }
  throw CLI::ValidationError(flag, "needs a size such as 500M or 2GB, not \"" + text + "\"");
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

/// Adds the commands, by job.
class Commands {
 public:
  Commands(CLI::App& app, Arguments& arguments) : app_(app), arguments_(arguments) {
    add_files();
    add_connections();
    add_peers();
    add_storage();
    add_network();
    // They have inherited the group of their command.
    for (CLI::App* outer : app.get_subcommands({})) {
      for (CLI::App* inner : outer->get_subcommands({})) inner->group("Subcommands");
    }
  }

 private:
  CLI::App* command(const std::string& name, const std::string& help,
                    const std::string& examples = {}) {
    return app_.add_subcommand(name, help)
        ->group(group_)
        ->footer((examples.empty() ? "" : "Examples:\n" + examples + "\n") +
                 "The flags of `warren --help` go before or after the command.");
  }
  void peer(CLI::App* to) {
    to->add_option("ID", arguments_.id, "The other node, or its name in `warren contacts`")
        ->required();
  }
  void service(CLI::App* to) {
    to->add_option("SERVICE", arguments_.service, "Any name, the same at both ends")->required();
  }
  void udp(CLI::App* to) {
    CLI::Option* flag = to->add_flag("--udp", arguments_.udp, "UDP, not TCP; both ends need it");
    CLI::Option* timeout = to->add_option("--idle-timeout", arguments_.idle_timeout,
                                          "Forget a UDP client after this silence (default 120)");
    bound(timeout->needs(flag), "SECONDS", 1, 86400);
  }
  CLI::Option* allow(CLI::App* to, const std::string& flag, const std::string& help) {
    return to->add_option(flag, arguments_.allowed, help)->type_name("ID")->delimiter(',');
  }
  CLI::Option* code(CLI::App* to, const std::string& help) {
    const auto join = [&text = arguments_.code](const std::vector<std::string>& words) {
      text = CLI::detail::join(words, " ");
    };
    return to->add_option_function<std::vector<std::string>>("CODE", join, help);
  }
  CLI::Option* code_lifetime(CLI::App* to) {
    CLI::Option* option =
        to->add_option("--lifetime", arguments_.code_lifetime, "Of the code (default 900)");
    bound(option, "SECONDS", 1, 86400);
    return option;
  }

  void add_files() {
    group_ = "Send files";
    CLI::App* send = command("send", "Send files and folders, by a short code or to a node",
                             "  warren send photos/\n  warren send laptop photos/ notes.txt\n"
                             "  tar c . | warren send laptop - --name x.tar\n");
    send->add_option("PATH", arguments_.paths,
                     "Files and folders; a node's ID or name first sends them there, with no code; "
                     "- is standard input")
        ->required();
    code_lifetime(send);
    send->add_option("--exclude", arguments_.exclude,
                     "Pass over what matches, as in rsync and git: '*.o', build/, /top; repeat it")
        ->type_name("PATTERN")
        ->allow_extra_args(false);
    send->add_flag("--follow-links", arguments_.follow_links,
                   "Send what links point to, in place of the links");
    send->add_option("--name", arguments_.name, "What a single PATH, or -, is called there")
        ->type_name("NAME");
    CLI::App* receive =
        command("receive", "Receive files, by a code or from known nodes",
                "  warren receive CODE\n  warren receive --dir inbox --from laptop\n");
    CLI::Option* given = code(receive, "What `warren send` printed");
    CLI::Option* folder =
        receive
            ->add_option("--dir", arguments_.folder, "Where they go (with a code, default: here)")
            ->type_name("DIR");
    receive->add_flag("--yes", arguments_.yes, "With a code: take what is offered, unasked")
        ->needs(given);
    receive->add_flag("--from-anyone", arguments_.anyone, "Take files from any node")
        ->excludes(given)
        ->excludes(allow(receive, "--from", "Take files from these nodes")->excludes(given));
    receive->add_flag("--once", arguments_.once, "Exit after one transfer");
    CLI::Option* if_exists =
        receive
            ->add_option("--if-exists", arguments_.if_exists,
                         "If a file differs from one here: fail (default), skip, rename or replace")
            ->type_name("WHAT")
            ->check([](const std::string& text) {
              return text == "fail" || text == "skip" || text == "rename" || text == "replace"
                         ? ""
                         : "needs fail, skip, rename or replace, not \"" + text + "\"";
            });
    const auto limit = [&size = arguments_.max_size](const std::string& text) {
      size = parse_size("--max-size", text);
    };
    receive->add_option_function<std::string>("--max-size", limit, "Of one transfer: 500M, 2GB")
        ->type_name("SIZE");
    receive
        ->add_flag("--stdout", arguments_.to_stdout, "Write one file to standard output, and exit")
        ->excludes(folder)
        ->excludes(if_exists);
  }

  void add_connections() {
    group_ = "Connect programs and machines";
    CLI::App* listen = command("listen", "Join standard input and output to the first caller");
    service(listen);
    allow(listen, "--allow", "Take only these callers");
    CLI::App* connect = command("connect", "Join standard input and output to a node's service");
    peer(connect);
    service(connect);
    CLI::App* expose = command("expose", "Offer a TCP or UDP server as a service",
                               "  warren expose ssh 127.0.0.1:22 --allow laptop\n"
                               "  warren expose --udp dns 127.0.0.1:53 --allow laptop\n");
    service(expose);
    expose->add_option("SERVER", arguments_.address, "Its HOST:PORT")->required();
    allow(expose, "--allow", "The nodes that may use it")->required();
    udp(expose);
    CLI::App* forward = command("forward", "Make a node's service a TCP or UDP port here",
                                "  warren forward 127.0.0.1:2222 desktop ssh\n"
                                "  warren forward --udp 127.0.0.1:5300 desktop dns\n");
    forward->add_option("ADDRESS", arguments_.address, "Where to listen, as ADDR:PORT")->required();
    peer(forward);
    service(forward);
    udp(forward);

    CLI::App* vpn = command("vpn", "Share a virtual LAN with the members of a community",
                            "  warren vpn home --secret-file home.secret\n");
    vpn->add_option("COMMUNITY", arguments_.name, "Any name, the same at all members")->required();
    CLI::Option* secret =
        vpn->add_option("--secret-file", arguments_.file, "From `warren secret`, or a passphrase")
            ->type_name("FILE");
    vpn->add_option("--address", arguments_.addresses, "In place of the one that the ID gives")
        ->type_name("CIDR")
        ->allow_extra_args(false)
        ->delimiter(',');
    vpn->add_flag("--tap", arguments_.tap, "Carry Ethernet frames, not IP packets");
    vpn->add_option("--device", arguments_.device,
                    "Default: the first free of warren0, warren1, ...")
        ->type_name("NAME");
    allow(vpn, "--allow", "Talk to these members only");
    vpn->add_flag("--status", arguments_.status, "List the members of the one that runs here")
        ->excludes(secret);
  }

  void add_peers() {
    group_ = "Know other nodes";
    command("id", "Print this node's ID");
    CLI::App* pair = command(
        "pair", "Let two machines store each other by name, with a short code",
        "  desktop$ warren pair --name laptop\n  laptop$ warren pair CODE --name desktop\n");
    code(pair, "What `warren pair` printed on the other machine")->excludes(code_lifetime(pair));
    pair->add_option("--name", arguments_.name, "What to call the other machine here")
        ->type_name("NAME")
        ->required();

    CLI::App* contacts = command("contacts", "List, add and remove the names that stand for IDs")
                             ->require_subcommand(0, 1);
    contacts->add_subcommand("list", "Print the contacts (the default)");
    CLI::App* add_contact = contacts->add_subcommand(
        "add", "Name a node; with --bootstrap public, one that is met that way");
    add_contact->add_option("NAME", arguments_.name, "Up to 32 bytes")->required();
    add_contact->add_option("ID", arguments_.id, "From `warren id` there")->required();
    contacts->add_subcommand("remove", "Forget a name")
        ->add_option("NAME", arguments_.name, "As it is listed")
        ->required();

    CLI::App* friends = command("friend", "The friends of --friends-only")->require_subcommand(1);
    friends->add_subcommand("card", "Print the line that friends add")
        ->add_option("ADDRESS", arguments_.address,
                     "The ADDR:PORT at which they can reach it, if any");
    CLI::App* add = friends->add_subcommand("add", "Add a friend, who must add this node too");
    CLI::Option* card = add->add_option("CARD", arguments_.text, "From `warren friend card` there");
    add->add_option("NAME", arguments_.name, "For your own list");
    add->add_option("--file", arguments_.file, "A CARD, and perhaps a NAME, on each line")
        ->type_name("FILE")
        ->excludes(card);
    friends->add_subcommand("remove", "Stop talking to a friend")
        ->add_option("ID", arguments_.id, "Or its name, or its card")
        ->required();
    friends->add_subcommand("list", "Print the friends");
  }

  void add_storage() {
    group_ = "Leave data in the network";
    CLI::App* put = command("put", "Store a signed record under one of this node's names");
    put->add_option("NAME", arguments_.name, "Up to 255 bytes")->required();
    put->add_option("VALUE", arguments_.text, "Up to 1,000 bytes, which anyone can read")
        ->required();
    bound(put->add_option("--lifetime", arguments_.lifetime, "Default a day, at most a week"),
          "SECONDS", 1, 7 * 86400);
    CLI::App* get = command("get", "Print a node's record");
    peer(get);
    get->add_option("NAME", arguments_.name, "As it was put")->required();
    CLI::App* mail =
        command("mail", "Messages that wait for a node that is offline")->require_subcommand(1);
    CLI::App* send = mail->add_subcommand("send", "Send one");
    peer(send);
    send->add_option("TEXT", arguments_.text, "Up to 1,000 bytes")->required();
    mail->add_subcommand("read", "Print what waits, and acknowledge it");
  }

  void add_network() {
    group_ = "Run and check a network";
    command("node", "Run a node; with no bootstrap, found a network",
            "  warren node --bootstrap public\n");
    CLI::App* ping = command("ping", "Reach a node, and show the path and round trip");
    peer(ping);
    bound(ping->add_option("--count", arguments_.count, "How many, a second apart (default 3)"),
          "N", 1, 1'000'000);
    bound(ping->add_option("--wait-direct", arguments_.wait_direct,
                           "First wait this long for a direct path"),
          "SECONDS", 0, 86400);
    command("doctor", "Say what this network allows, and what would help");
    command("secret", "Make a strong secret for a community or a network")
        ->add_option("FILE", arguments_.file, "A new file for it; without one, it is printed");
    command("demo", "Show the whole scheme on this machine")
        ->add_option("FILE", arguments_.paths, "A file to send")
        ->expected(0, 1);
  }

  CLI::App& app_;
  Arguments& arguments_;
  std::string group_;
};

/// CLI11 would list the flags before the commands.
std::string top_help(const CLI::App* app, const std::string& name, CLI::AppFormatMode mode) {
  const CLI::Formatter parts;
  return parts.make_description(app) + parts.make_usage(app, name) +
         parts.make_subcommands(app, mode) +
         "\nExamples:\n"
         "  warren send photos/           prints a short code\n"
         "  warren receive CODE           on the other machine\n"
         "  warren pair --name laptop     once, and from then on:\n"
         "  warren send laptop photos/\n" +
         parts.make_groups(app, mode) +
         "\nEach of these flags is also a variable: --state is WARREN_STATE. `warren COMMAND "
         "--help` says more.\n";
}

}  // namespace

std::span<const GlobalFlag> global_flags() {
  static const std::vector<GlobalFlag> flags = {
      {"bootstrap", "[ID@]HOST:PORT",
       "A node of the network, or `public` to find one through BitTorrent's DHT; repeat it, or "
       "separate by commas"},
      {"state", "DIR",
       std::string("Identity and stored state (default ") + default_state_folder_text() + ")"},
      {"json", "", "One JSON object per line on standard output"},
      {"log", "LEVEL", "warning, info or debug, to standard error (default none)"},
      {"config", "FILE", "TOML with these flags as keys (default ~/.config/warren/config.toml)"},
      {"network", "NAME", "Which network (default warren)"},
      {"network-secret-file", "FILE", "Makes the network private"},
      {"friends-only", "", "Talk to friends alone, and reach others through them"},
      {"light", "", "Never be a router, home or relay"},
      {"listen", "ADDR:PORT", "Default: all addresses, and a free port (4870 for `node`)", true},
      {"public-address", "HOST:PORT",
       "Where strangers reach this node, if a port is forwarded to it", true},
      {"proxy", "URL",
       "An http:// or socks5:// way out, or none; by default $https_proxy or $all_proxy"},
      {"mainline", "HOST:PORT",
       "In place of the built-in entry points of BitTorrent's DHT; repeat it", true},
      {"difficulty", "BITS", "The network's proof of work (default 16)", true},
      {"strategy", "NAME", "auto, direct-first, direct-only or relay-only", true},
      {"friend-router", "NAME", "tree (default) or ring, the same at all friends", true},
      {"no-port-mapping", "", "Do not ask the LAN's router to forward a port", true},
      {"no-lan-discovery", "", "Do not seek or answer by multicast", true},
      {"max-relay-circuits", "N", "Circuits to relay at once (default 4096)", true},
      {"max-relay-rate", "BYTES", "To relay per second (default no limit)", true},
      {"max-stored-mail", "N", "Messages to keep for others (default 1000)", true},
      {"max-stored-records", "N", "Records of each kind to keep for others (default 10000)", true},
      {"coordinated-communities", "N", "Communities to offer to coordinate (default 16)", true},
      {"metrics", "ADDR:PORT", "Serve /metrics and /status over HTTP, on a loopback address", true},
  };
  return flags;
}

std::optional<Arguments> parse_arguments(const std::vector<std::string>& words) {
  Arguments arguments;
  CLI::App app("Warren connects programs by node ID, through NATs, with no central server.",
               "warren");
  // Otherwise a path that begins with a slash would be a flag on Windows.
  app.allow_windows_style_options(false);
  app.fallthrough()->require_subcommand(0, 1);
  app.set_version_flag("--version", "warren " WARREN_VERSION);
  add_global_flags(app, arguments);
  const Commands commands(app, arguments);
  drop_type_names(app);
  app.formatter_fn(top_help);
  try {
    // CLI11 takes them last first, and without the program.
    app.parse(std::vector(words.rbegin(), words.rend() - (words.empty() ? 0 : 1)));
  } catch (const CLI::Success& done) {
    app.exit(done);
    return std::nullopt;
  } catch (const CLI::ParseError& error) {
    throw usage_error(app, error.what());
  }
  if (app.get_subcommands().empty()) throw UsageError("name a command, such as `warren demo`");
  const std::string typed = typed_command(app).second;
  arguments.command = typed.substr(typed.find(' ') + 1);
  if (arguments.command == "receive" && arguments.code.empty()) {
    if (arguments.allowed.empty() && !arguments.anyone)
      throw UsageError(
          "pass the sender's code, or say whose files to take: --from ID, or --from-anyone", typed);
    if (arguments.folder.empty() && !arguments.to_stdout)
      throw UsageError("--dir is required, or --stdout", typed);
  }
  if (arguments.command == "friend add" && arguments.text.empty() && arguments.file.empty())
    throw UsageError("pass the line that `warren friend card` prints at the friend's, or --file",
                     typed);
  if (arguments.command == "vpn" && arguments.file.empty() && !arguments.status)
    throw UsageError("pass --secret-file FILE; `warren secret FILE` makes one", typed);
  return arguments;
}

}  // namespace warren::cli
