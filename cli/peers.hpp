// Turns the words that name other nodes into IDs, and decides whether Mainline is used.
#pragma once

#include "commands.hpp"
#include "lib/src/state/contact_store.hpp"

namespace warren::cli {

/// An ID, or a line that has one: what `warren node` prints, or a friend's card.
NodeId parse_peer(std::string_view text, const Network& network);
/// The same, or the name of a contact. One that was met through `public` turns that on.
NodeId resolve_peer(Invocation& invocation, std::string_view text);
/// Whether the first word after `warren send` names a node, and not a file. Throws if it is
/// neither, or both.
bool names_a_peer(const Invocation& invocation);

detail::ContactStore contacts_of(const Invocation& invocation);
bool uses_public(const NodeOptions& options);
/// A code needs somewhere to meet, so with no bootstrap it turns `public` on, and says so.
void prepare_for_code(Invocation& invocation);

}  // namespace warren::cli
