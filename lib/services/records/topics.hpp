// The listing of a topic's members, for other services.
#pragma once

#include <warren/topics.hpp>

#include "lib/src/core/service_host.hpp"

namespace warren::detail {

/// Throws `message_size` for a name that is too long.
void check_topic(std::string_view topic);
/// As `topics::announce`.
Task<topics::Announcement> start_announcing(ServiceHost& host, std::string topic);
/// As `topics::members`.
Task<std::vector<NodeId>> list_members(ServiceHost& host, std::string topic, std::size_t most);

}  // namespace warren::detail
