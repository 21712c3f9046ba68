#include "peers.hpp"

#include "crypto/src/text.hpp"
#include "lib/friends/card.hpp"
#include "lib/src/platform/file.hpp"
#include "lib/src/platform/utf8_path.hpp"
#include "nat/src/join/bootstrap.hpp"

namespace warren::cli {
namespace {

using detail::ContactStore;
using detail::printable;

bool can_use_mainline(const NodeOptions& options) {
  return !options.friends_only &&
         detail::parse_endpoint(options.listen).address.scope() != detail::Scope::loopback;
}

std::optional<detail::NamedPeer> find_contact(const Invocation& invocation, std::string_view text) {
  text = detail::trim(text);
  return ContactStore::is_name(text) ? contacts_of(invocation).find(text) : std::nullopt;
}

/// Of the length and the letters of an ID, give or take a few typos.
bool resembles_an_id(std::string_view text) {
  const std::string bare = detail::without_space(text.substr(0, text.find('@')));
  return bare.size() > ContactStore::max_name_size &&
         bare.find_first_of("/.\\*") == std::string::npos;
}

}  // namespace

NodeId parse_peer(std::string_view text, const Network& network) {
  const std::string_view head = text.substr(0, text.find('@'));
  // No ID has one.
  if (head.find('-') == std::string_view::npos) return NodeId::parse(head);
  const detail::NetworkKey key(network);
  return key.id_of(detail::Card::parse(head, key).key);
}

NodeId resolve_peer(Invocation& invocation, std::string_view text) {
  NodeOptions& options = invocation.settings.node;
  const std::optional<detail::NamedPeer> contact = find_contact(invocation, text);
  if (!contact) {
    try {
      return parse_peer(text, options.network);
    } catch (const std::system_error& error) {
      if (error.code() != Error::invalid_id || !ContactStore::is_name(text)) throw;
      const bool may_be_a_file = invocation.arguments.command == "send";
      throw std::system_error(error.code(), detail::cause_of(error) + ", nor is it " +
                                                (may_be_a_file ? "a file or " : "") +
                                                "in `warren contacts`");
    }
  }
  if (!contact->is_public || uses_public(options) || !can_use_mainline(options)) return contact->id;
  const std::string met = contact->name + " was met through BitTorrent's public Mainline DHT";
  // Unasked, a node must neither join its own overlay to the public one nor serve strangers.
  if (options.bootstrap.empty()) {
    options.bootstrap.emplace_back("public");
    options.light = true;
    invocation.output.note(met + ", so that is used again.");
  } else {
    invocation.output.note(met + ", which is not used while another bootstrap is set.");
  }
  return contact->id;
}

bool names_a_peer(const Invocation& invocation) {
  const std::vector<std::string>& words = invocation.arguments.paths;
  const std::string& first = words.front();
  const bool is_file = detail::path_exists(detail::utf8_path(first), false);
  if (is_file && words.size() == 1) return false;
  const bool is_contact = find_contact(invocation, first).has_value();
  if (words.size() == 1) {
    if (is_contact || resembles_an_id(first))
      throw UsageError("\"" + printable(first) + "\" is no file; after a node, name what to send",
                       "warren send");
    return false;
  }
  if (is_file && is_contact) {
    throw UsageError("\"" + printable(first) + "\" is both a contact and a file; write ./" +
                         printable(first) + " for the file, or the contact's ID",
                     "warren send");
  }
  if (is_file) {
    try {
      parse_peer(first, invocation.settings.node.network);
    } catch (const std::system_error&) {
      return false;
    }
  }
  // What is no file is reported as a wrong ID, unless it is plainly a path.
  return is_file || is_contact ||
         first.substr(0, first.find('@')).find_first_of("/.\\*") == std::string::npos;
}

detail::ContactStore contacts_of(const Invocation& invocation) {
  const NodeOptions& options = invocation.settings.node;
  return {options.state, detail::NetworkKey(options.network)};
}

bool uses_public(const NodeOptions& options) {
  return std::ranges::any_of(options.bootstrap, detail::is_public_bootstrap);
}

void prepare_for_code(Invocation& invocation) {
  NodeOptions& options = invocation.settings.node;
  if (!options.bootstrap.empty() || options.friends_only) return;
  if (!can_use_mainline(options)) {
    invocation.output.note(
        "A node on loopback uses no public network, so a code needs --bootstrap HOST:PORT.");
    return;
  }
  options.bootstrap.emplace_back("public");
  invocation.output.note(
      "No bootstrap is set, so beyond this LAN the code is met through BitTorrent's public "
      "Mainline DHT.");
}

}  // namespace warren::cli
