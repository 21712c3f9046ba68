#include "bindings/c/src/platform/descriptor.hpp"

#include "bindings/c/src/platform/windows/winsock.hpp"

namespace warren::c {
namespace {

/// A UDP socket that is connected to itself, and so hears nobody else.
Descriptor open_echoing_socket() {
  sockaddr_in own{};
  Descriptor udp = bind_on_loopback(SOCK_DGRAM, own);
  u_long non_blocking = 1;
  if (connect(socket_of(udp.get()), reinterpret_cast<sockaddr*>(&own), sizeof own) != 0 ||
      ioctlsocket(socket_of(udp.get()), FIONBIO, &non_blocking) != 0)
    throw_winsock_error("make a queue's descriptor");
  return udp;
}

}  // namespace

Descriptor::Descriptor(int result, const char* what) : number_(result) {
  if (result < 0) throw_winsock_error(what);
}

Descriptor::~Descriptor() {
  if (number_ >= 0) closesocket(socket_of(number_));
}

Descriptor bind_on_loopback(int type, sockaddr_in& bound) {
  Descriptor opened(static_cast<int>(WSASocketW(AF_INET, type, 0, nullptr, 0,
                                                WSA_FLAG_OVERLAPPED | WSA_FLAG_NO_HANDLE_INHERIT)),
                    "open a socket");
  const SOCKET socket = socket_of(opened.get());
  bound = {};
  bound.sin_family = AF_INET;
  bound.sin_addr.s_addr = htonl(INADDR_LOOPBACK);
  int size = sizeof bound;
  const BOOL on = TRUE;
  setsockopt(socket, SOL_SOCKET, SO_EXCLUSIVEADDRUSE, reinterpret_cast<const char*>(&on),
             sizeof on);
  if (bind(socket, reinterpret_cast<sockaddr*>(&bound), size) != 0 ||
      getsockname(socket, reinterpret_cast<sockaddr*>(&bound), &size) != 0)
    throw_winsock_error("bind on loopback");
  return opened;
}

PollableFlag::PollableFlag() : descriptor_(open_echoing_socket()) {}

void PollableFlag::set() { send(socket_of(descriptor()), "", 1, 0); }

void PollableFlag::clear() {
  for (char byte = 0; recv(socket_of(descriptor()), &byte, 1, 0) > 0;) {
  }
}

}  // namespace warren::c
