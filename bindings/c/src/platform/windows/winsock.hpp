// A descriptor is a socket here. Windows keeps its handles within 32 bits, so one fits an `int`.
#pragma once

#include <utility>

#include <asio/error.hpp>
#include <asio/ip/tcp.hpp>

#include "bindings/c/src/platform/descriptor.hpp"

namespace warren::c {

inline SOCKET socket_of(int descriptor) { return static_cast<SOCKET>(descriptor); }

[[noreturn]] inline void throw_winsock_error(const char* what) {
  const std::error_code error(WSAGetLastError(), asio::error::get_system_category());
  throw std::system_error(error, std::string("cannot ") + what);
}

/// Bound to a free port of loopback, where no other program can take its place.
Descriptor bind_on_loopback(int type, sockaddr_in& bound);

}  // namespace warren::c
