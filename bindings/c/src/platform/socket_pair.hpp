// A TCP connection on loopback, between the library and the program. Unlike a Unix socket, it can
// be reset, and takes the options that existing code sets.
#pragma once

#include <optional>
#include <system_error>

#include "bindings/c/src/platform/descriptor.hpp"

namespace warren::c {

struct SocketPair {
  /// It resets the connection if the process ends.
  Descriptor library;
  Descriptor program;
  bool ipv6 = false;
};

SocketPair make_socket_pair();

// Each of these takes the library's end.

/// From now on it polls writable only once the program's end has all that was written.
void poll_for_delivery(int socket);
/// Nothing while either direction is open. Then the pending error, if any, which this clears.
std::optional<std::error_code> take_hangup(int socket);
/// Whether the program's end is known to be open for writing. Reading cannot tell, because the end
/// of the data may wait behind megabytes.
bool program_may_write(int socket);
/// One of these two comes before it is closed.
void prepare_graceful_close(int socket);
void prepare_reset(int socket);

}  // namespace warren::c
