// `warren contacts`.
#include "crypto/src/text.hpp"
#include "peers.hpp"

namespace warren::cli {
namespace {

Json describe_contact(const detail::NamedPeer& contact) {
  return {{"name", contact.name}, {"peer", contact.id.to_string()}, {"public", contact.is_public}};
}

void list_contacts(Invocation& invocation) {
  const std::vector<detail::NamedPeer> all = contacts_of(invocation).list();
  if (all.empty()) invocation.output.note("No contacts yet; `warren pair --name NAME` adds one.");
  for (const detail::NamedPeer& one : all) {
    invocation.output.result(
        one.id.to_string() + "  " + one.name + (one.is_public ? "  (public)" : ""),
        describe_contact(one));
  }
}

}  // namespace

void check_contact_name(const std::string& name, const std::string& command) {
  if (detail::ContactStore::is_name(name)) return;
  throw UsageError(
      "a name is one word of up to 32 bytes, with none of / \\ , @ : and no - or . at its start",
      "warren " + command);
}

void add_contact(Invocation& invocation, const NodeId& id) {
  const std::optional<detail::NamedPeer> known =
      contacts_of(invocation).find(invocation.arguments.name);
  const detail::NamedPeer contact{
      invocation.arguments.name, id,
      uses_public(invocation.settings.node) || (known && known->is_public)};
  if (!contacts_of(invocation).add(contact)) {
    throw Failure(contact.name + " is another node's name; `warren contacts add NAME " +
                  id.to_string() + "` gives this one another");
  }
  Json event = {{"event", "added"}};
  event.update(describe_contact(contact));
  invocation.output.result("Stored " + id.to_string() + " as " + contact.name, event);
}

void run_contacts(Invocation& invocation) {
  const Arguments& arguments = invocation.arguments;
  if (arguments.command == "contacts add") {
    check_contact_name(arguments.name, arguments.command);
    if (arguments.id.find('@') != std::string::npos)
      throw UsageError("a contact holds an ID and no address", "warren contacts add");
    add_contact(invocation, parse_peer(arguments.id, invocation.settings.node.network));
  } else if (arguments.command != "contacts remove") {
    list_contacts(invocation);
  } else if (!contacts_of(invocation).remove(arguments.name)) {
    throw Failure("\"" + detail::printable(arguments.name) +
                  "\" is no contact; `warren contacts` lists them");
  }
}

}  // namespace warren::cli
