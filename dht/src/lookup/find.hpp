// The `find` request and its answer.
#pragma once

#include "dht/src/lookup/overlay.hpp"

namespace warren::wire {
class Found;
}

namespace warren::detail {

/// A `find` request, padded so that it earns a whole answer.
Call make_find(const Overlay& overlay, const PublicKey& to, const Route& route,
               const NodeId& target, const std::optional<NodeId>& sought = {});
/// The contacts of an answer from `party` that may be used, or none if it is malformed.
std::optional<std::vector<Contact>> contacts_in(const wire::Found& found, const Address& party,
                                                const NetworkKey& network);

}  // namespace warren::detail
