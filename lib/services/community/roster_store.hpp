// The file of rosters.
#pragma once

#include "lib/src/core/service_host.hpp"

// Remembers each community's roster across restarts. It is only a hint: a store that cannot be read
// or written is left alone.
namespace warren::detail {

/// Empty if there is none.
Task<std::string> load_roster(ServiceHost& host, PublicKey community);
Task<> save_roster(ServiceHost& host, PublicKey community, std::string roster);

}  // namespace warren::detail
