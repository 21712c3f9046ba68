// `warren friend`.
#include <warren/friends.hpp>

#include "commands.hpp"
#include "crypto/src/text.hpp"
#include "lib/friends/card.hpp"
#include "lib/src/platform/utf8_path.hpp"
#include "peers.hpp"
#include "text_file.hpp"

namespace warren::cli {
namespace {

using detail::printable;
using detail::trim;

struct NewFriend {
  std::string card;
  std::string name;
  /// Where it came from, for messages.
  std::string source;
};

std::vector<NewFriend> read_friend_file(const std::string& path) {
  std::vector<NewFriend> all;
  for (const Line& line : lines_of(read_text_file(detail::utf8_path(path)))) {
    const std::string_view text = line.text;
    if (text.starts_with('#')) continue;
    const std::size_t gap = std::min(text.find_first_of(" \t"), text.size());
    all.push_back({std::string(text.substr(0, gap)), std::string(trim(text.substr(gap))),
                   printable(path) + ", line " + std::to_string(line.number) + ": "});
  }
  if (all.empty()) throw UsageError(printable(path) + " holds no card");
  return all;
}

void add_friends(Invocation& invocation) {
  const Arguments& arguments = invocation.arguments;
  const NodeOptions& options = invocation.settings.node;
  std::vector<NewFriend> all = {{arguments.text, std::string(trim(arguments.name))}};
  if (!arguments.file.empty()) all = read_friend_file(arguments.file);
  // All are checked before any is stored.
  const detail::NetworkKey network(options.network);
  const NodeId own = own_identity(invocation).id();
  std::erase_if(all, [&](const NewFriend& one) {
    try {
      const NodeId id = network.id_of(detail::Card::parse(one.card, network).key);
      if (one.name.size() > friends::max_name_size)
        throw UsageError(one.source + "a name has 64 bytes at most", "warren friend add");
      return id == own;
    } catch (const std::system_error& error) {
      throw UsageError(one.source + detail::cause_of(error), "warren friend add");
    }
  });
  if (all.empty()) throw UsageError("that is this node's own card; give it to your friend");
  for (const NewFriend& one : all) {
    const std::string id =
        friends::add(options.state, options.network, one.card, one.name).to_string();
    invocation.output.result(id, {{"peer", id}});
  }
}

void remove_friend(Invocation& invocation) {
  const NodeOptions& options = invocation.settings.node;
  const std::string_view text = trim(invocation.arguments.id);
  std::vector<friends::Friend> named = friends::list(options.state, options.network);
  std::erase_if(named,
                [&](const friends::Friend& one) { return one.name != text || text.empty(); });
  if (named.size() > 1) throw Failure("several friends have that name; pass the ID");
  if ((named.empty() && detail::without_space(text).size() < 40) ||
      !friends::remove(options.state, options.network,
                       named.empty() ? parse_peer(text, options.network) : named.front().id)) {
    throw Failure("\"" + printable(text) + "\" is no friend; `warren friend list` shows them");
  }
}

void list_friends(Invocation& invocation) {
  const NodeOptions& options = invocation.settings.node;
  const std::vector<friends::Friend> all = friends::list(options.state, options.network);
  if (all.empty()) invocation.output.note("No friends yet; see `warren friend add --help`.");
  for (const friends::Friend& one : all) {
    const std::string id = one.id.to_string();
    invocation.output.result(id + "  " + (one.addresses.empty() ? "-" : one.addresses.front()) +
                                 (one.name.empty() ? "" : "  " + printable(one.name)),
                             {{"peer", id}, {"name", one.name}, {"addresses", one.addresses}});
  }
}

}  // namespace

void run_friend(Invocation& invocation) {
  const std::string& command = invocation.arguments.command;
  if (command == "friend add") add_friends(invocation);
  if (command == "friend remove") remove_friend(invocation);
  if (command == "friend list") list_friends(invocation);
  if (command != "friend card") return;
  const std::string card = friends::card(own_identity(invocation), invocation.settings.node.network,
                                         invocation.arguments.address);
  invocation.output.result(card, {{"card", card}});
}

}  // namespace warren::cli
