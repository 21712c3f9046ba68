#include "settings.hpp"

#include <algorithm>
#include <charconv>
#include <iostream>

#include <toml++/toml.h>

#include "cli/platform/environment.hpp"
#include "crypto/src/text.hpp"
#include "lib/src/platform/utf8_path.hpp"
#include "spelling.hpp"
#include "text_file.hpp"
#include "transport/src/mux/proxy_settings.hpp"

namespace warren::cli {
namespace {

using detail::printable;
using detail::trim;
using detail::utf8_path;

struct Value {
  std::vector<std::string> texts;
  /// Where it came from, for messages.
  std::string source;
};
using Values = std::map<std::string, Value>;

std::string scalar_text(const toml::node& node, const std::string& source) {
  if (const auto* text = node.as_string()) return text->get();
  if (const auto* number = node.as_integer()) return std::to_string(number->get());
  if (const auto* truth = node.as_boolean()) return truth->get() ? "true" : "false";
  throw UsageError(source + " needs a string, a whole number, true or false");
}

/// As the shell would for a flag, and with a relative path taken from the file's own folder.
std::string config_path(const std::string& text, const std::filesystem::path& config) {
  if (text.starts_with("~/")) return home_folder().value_or("~") + text.substr(1);
  return (config.parent_path() / utf8_path(text)).string();
}

void add_config(Values& values, const std::filesystem::path& path) {
  const auto place = [&](const toml::source_region& region) {
    return printable(path.string()) + ", line " + std::to_string(region.begin.line) + ": ";
  };
  toml::table table;
  try {
    table = toml::parse(read_text_file(path));
  } catch (const toml::parse_error& error) {
    throw UsageError(place(error.source()) + printable(error.description()) +
                     "; a line reads name = \"text\", with the quotes");
  }
  for (const auto& [key, node] : table) {
    std::string name(key.str());
    std::ranges::replace(name, '_', '-');
    Value value{{}, place(key.source()) + printable(key.str())};
    const auto flag = std::ranges::find(global_flags(), name, &GlobalFlag::name);
    if (flag == global_flags().end() || name == "config")
      throw UsageError(value.source + " is not a known key");
    if (const toml::array* list = node.as_array()) {
      for (const toml::node& element : *list)
        value.texts.push_back(scalar_text(element, value.source));
    } else {
      value.texts.push_back(scalar_text(node, value.source));
    }
    if (flag->value_name == "DIR" || flag->value_name == "FILE") {
      for (std::string& text : value.texts) text = config_path(text, path);
    }
    if (!value.texts.empty()) values.emplace(name, std::move(value));
  }
}

Values gather(const Arguments& arguments) {
  Values values;
  for (const auto& [name, texts] : arguments.globals) values[name] = {texts, "--" + name};
  for (const GlobalFlag& flag : global_flags()) {
    std::string name = "WARREN_" + flag.name;
    std::ranges::transform(name, name.begin(), [](char c) {
      return c == '-' ? '_' : static_cast<char>(std::toupper(c));
    });
    if (const auto text = variable(name)) values.emplace(flag.name, Value{{*text}, name});
  }
  std::error_code ignored;
  const auto folder = default_config_folder();
  if (values.contains("config")) {
    add_config(values, utf8_path(values["config"].texts.back()));
  } else if (folder && std::filesystem::exists(*folder / "config.toml", ignored)) {
    add_config(values, *folder / "config.toml");
  }
  return values;
}

[[noreturn]] void reject_value(const Value& value, const std::string& wanted) {
  throw UsageError(value.source + " needs " + wanted + ", not \"" + printable(value.texts.back()) +
                   "\"");
}

std::uint64_t number_of(const Value& value, std::uint64_t most) {
  const std::string_view text = trim(value.texts.back());
  std::uint64_t number = 0;
  const auto [stop, error] = std::from_chars(text.data(), text.data() + text.size(), number);
  if (error != std::errc{} || stop != text.data() + text.size() || number > most) {
    reject_value(value, "a whole number from 0 to " + std::to_string(most));
  }
  return number;
}

bool truth_of(const Value& value) {
  const std::string_view text = trim(value.texts.back());
  if (text == "true" || text == "1" || text == "yes") return true;
  if (text != "false" && text != "0" && text != "no") reject_value(value, "true or false");
  return false;
}

std::vector<std::string> list_of(const Value& value) {
  std::vector<std::string> items;
  for (const std::string& text : value.texts) {
    std::istringstream parts(text);
    for (std::string part; std::getline(parts, part, ',');) {
      if (!trim(part).empty()) items.emplace_back(trim(part));
    }
  }
  return items;
}

Log log_from(const Value& value) {
  static constexpr std::array<std::string_view, 4> names = {"debug", "info", "warning", "none"};
  const auto least = std::ranges::find(names, trim(value.texts.back())) - names.begin();
  if (least == std::ssize(names)) reject_value(value, "none, warning, info or debug");
  return [least](LogLevel level, std::string_view line) {
    const auto number = static_cast<int>(level);
    if (number >= least) std::cerr << std::string(names[number]).append(": ").append(line) + '\n';
  };
}

void apply_value(const std::string& name, const Value& value, Settings& settings) {
  NodeOptions& node = settings.node;
  const std::string& text = value.texts.back();
  if (name == "state" && text.empty()) reject_value(value, "a folder");
  if (name == "state") node.state = utf8_path(text);
  if (name == "bootstrap") node.bootstrap = list_of(value);
  if (name == "mainline") node.mainline = list_of(value);
  if (name == "public-address") node.public_address = trim(text);
  if (name == "proxy" && trim(text) != "none") node.proxy = trim(text);
  if (name == "listen") node.listen = text;
  if (name == "network" && trim(text).empty()) reject_value(value, "a name");
  if (name == "network") node.network.name = trim(text);
  if (name == "network") warn_of_spelling("the network's name", node.network.name);
  if (name == "difficulty") node.network.difficulty = static_cast<int>(number_of(value, 32));
  if (name == "json") settings.json = truth_of(value);
  if (name == "light") node.light = truth_of(value);
  if (name == "metrics") settings.metrics = trim(text);
  if (name == "log") node.log = log_from(value);
  if (name == "friends-only") node.friends_only = truth_of(value);
  if (name == "friend-router") {
    if (trim(text) != "tree" && trim(text) != "ring") reject_value(value, "tree or ring");
    node.friend_router = trim(text) == "ring" ? FriendRouter::ring : FriendRouter::tree;
  }
  if (name == "no-port-mapping") node.port_mapping = !truth_of(value);
  if (name == "no-lan-discovery") node.lan_discovery = !truth_of(value);
  if (name == "max-relay-circuits") node.max_relay_circuits = number_of(value, 1'000'000);
  if (name == "max-relay-rate") node.max_relay_rate = number_of(value, 1'000'000'000'000);
  if (name == "max-stored-mail") node.max_stored_mail = number_of(value, 1'000'000);
  if (name == "max-stored-records") node.max_stored_records = number_of(value, 1'000'000);
  if (name == "coordinated-communities") node.coordinated_communities = number_of(value, 1024);
  if (name == "network-secret-file") node.network.secret = read_secret_file(utf8_path(text));
  if (name == "strategy") {
    const ChannelStrategy* strategy = ChannelStrategy::named(trim(text));
    if (strategy == nullptr) reject_value(value, "auto, direct-first, direct-only or relay-only");
    node.strategy = *strategy;
  }
}

/// These variables are set for other programs too, so one that is of no use here is passed over.
std::string proxy_from_environment(const Log& log) {
  for (const std::string name : {"https_proxy", "HTTPS_PROXY", "all_proxy", "ALL_PROXY"}) {
    const std::optional<std::string> url = variable(name);
    if (!url) continue;
    try {
      detail::ProxySettings::parse(*url);
      return *url;
    } catch (const std::system_error& error) {
      if (log) log(LogLevel::info, name + " is ignored: " + detail::cause_of(error));
    }
  }
  return {};
}

std::vector<std::string> no_proxy_from_environment() {
  std::string text = variable("no_proxy").value_or(variable("NO_PROXY").value_or(""));
  std::ranges::replace(text, ' ', ',');
  return list_of({{text}, "no_proxy"});
}

}  // namespace

Settings resolve_settings(const Arguments& arguments) {
  Settings settings;
  settings.node.state = default_state_folder().value_or("");
  if (arguments.command == "node") settings.node.listen = usual_listen;
  const Values values = gather(arguments);
  for (const auto& [name, value] : values) apply_value(name, value, settings);
  if (!values.contains("proxy")) settings.node.proxy = proxy_from_environment(settings.node.log);
  settings.node.no_proxy = no_proxy_from_environment();
  settings.prefers_usual_port = settings.node.friends_only && !values.contains("listen");
  // The tree takes a while to form again when its root fails.
  if (settings.node.friends_only) settings.node.outage_timeout *= 2;
  if (settings.node.state.empty() && arguments.command != "demo") {
    throw UsageError("there is no home folder to keep the identity in; pass --state DIR");
  }
  return settings;
}

}  // namespace warren::cli
