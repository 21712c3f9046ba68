// Winsock's headers, in the order that they need. Asio starts Winsock for any file that has these.
#pragma once

#include <utility>

#include <asio/ip/udp.hpp>
// clang-format off
#include <winsock2.h>
#include <ws2tcpip.h>
#include <mswsock.h>
#include <iphlpapi.h>
// clang-format on

namespace warren::detail {

inline bool set_option(SOCKET socket, int level, int name, int value) {
  return setsockopt(socket, level, name, reinterpret_cast<const char*>(&value), sizeof value) == 0;
}

}  // namespace warren::detail
