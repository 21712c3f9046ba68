// Six digits by which two people can tell whether they mean the same network or community.
#pragma once

#include "commands.hpp"
#include "lib/services/community/community_keys.hpp"

namespace warren::cli {

/// Both may be shown to anyone. Testing a guess at a passphrase against one costs a run of Argon2,
/// and one wrong guess in a million fits too. That is enough to catch a mistake, but a match proves
/// nothing against an attacker.
std::string fingerprint_of(const Network& network);
std::string fingerprint_of(const detail::CommunityKeys& community);

/// `Node::diagnose`. A node with the wrong secret cannot join, so a failure notes the fingerprint.
asio::awaitable<Diagnosis> diagnose_or_show_fingerprint(Invocation& invocation, Node& node);

}  // namespace warren::cli
