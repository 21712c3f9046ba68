// Copies between a stream and a socket of the program, and passes on how each direction ends.
#pragma once

#include "bindings/c/src/node_thread.hpp"
#include "bindings/c/src/platform/socket_pair.hpp"

namespace warren::c {

/// On the node's thread. Takes the stream and the library's end of the pair, unless it throws.
/// `shut_down` says that the program has already ended the stream's sending side.
void bridge_to_socket(NodeThread& thread, Stream& stream, bool shut_down, SocketPair& pair);

}  // namespace warren::c
