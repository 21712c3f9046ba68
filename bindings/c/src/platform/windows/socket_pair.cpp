#include "bindings/c/src/platform/socket_pair.hpp"

#include <vector>

#include "bindings/c/src/platform/windows/winsock.hpp"
// These need the header above.
#include <iphlpapi.h>
#include <mstcpip.h>

namespace warren::c {
namespace {

// A program's close looks like a half-close. A probe is what tells them apart on a silent stream.
constexpr tcp_keepalive keepalive{1, 60'000, 1000};

template <class Value>
void set_socket_option(int socket, int level, int name, const Value& value) {
  setsockopt(socket_of(socket), level, name, reinterpret_cast<const char*>(&value), sizeof value);
}

/// Takes `getsockname` or `getpeername`. It is zero if that fails, and in the network's order.
template <class Query>
u_short port_by(Query query, int socket) {
  sockaddr_in address{};
  int size = sizeof address;
  query(socket_of(socket), reinterpret_cast<sockaddr*>(&address), &size);
  return address.sin_port;
}

/// Any local program can connect to the listener, and only `caller`, which has, may get the stream.
Descriptor accept_from(const Descriptor& listener, const sockaddr_in& caller) {
  for (;;) {
    sockaddr_in from{};
    int size = sizeof from;
    const SOCKET socket =
        accept(socket_of(listener.get()), reinterpret_cast<sockaddr*>(&from), &size);
    if (socket == INVALID_SOCKET && WSAGetLastError() == WSAECONNRESET) continue;
    Descriptor accepted(static_cast<int>(socket), "open a socket");
    if (from.sin_port == caller.sin_port && from.sin_addr.s_addr == caller.sin_addr.s_addr)
      return accepted;
  }
}

}  // namespace

SocketPair make_socket_pair() {
  sockaddr_in target{};
  sockaddr_in source{};
  const Descriptor listener = bind_on_loopback(SOCK_STREAM, target);
  Descriptor library = bind_on_loopback(SOCK_STREAM, source);
  if (listen(socket_of(listener.get()), SOMAXCONN) != 0 ||
      connect(socket_of(library.get()), reinterpret_cast<sockaddr*>(&target), sizeof target) != 0)
    throw_winsock_error("connect on loopback");
  Descriptor program = accept_from(listener, source);

  // NOLINTNEXTLINE(performance-no-int-to-ptr): a handle is a number
  SetHandleInformation(reinterpret_cast<HANDLE>(socket_of(program.get())), HANDLE_FLAG_INHERIT, 0);
  for (const int end : {library.get(), program.get()})
    set_socket_option(end, IPPROTO_TCP, TCP_NODELAY, BOOL{TRUE});
  set_socket_option(library.get(), SOL_SOCKET, SO_LINGER, linger{1, 0});
  tcp_keepalive probes = keepalive;
  DWORD returned = 0;
  WSAIoctl(socket_of(library.get()), SIO_KEEPALIVE_VALS, &probes, sizeof probes, nullptr, 0,
           &returned, nullptr, nullptr);
  return {std::move(library), std::move(program)};
}

// Windows cannot tell. So a reset may discard the last bytes before it.
void poll_for_delivery(int /*socket*/) {}

std::optional<std::error_code> take_hangup(int socket) {
  int error = 0;
  int size = sizeof error;
  getsockopt(socket_of(socket), SOL_SOCKET, SO_ERROR, reinterpret_cast<char*>(&error), &size);
  if (error == 0) return std::nullopt;
  return std::error_code(error, asio::error::get_system_category());
}

bool program_may_write(int socket) {
  ULONG size = 0;
  GetTcpTable(nullptr, &size, FALSE);
  // With room for connections that open meanwhile.
  std::vector<MIB_TCPTABLE> room(size / sizeof(MIB_TCPTABLE) + 256);
  size = static_cast<ULONG>(room.size() * sizeof room[0]);
  if (GetTcpTable(room.data(), &size, FALSE) != NO_ERROR) return false;
  const u_short program = port_by(getpeername, socket);
  const u_short library = port_by(getsockname, socket);
  const MIB_TCPROW* rows = room[0].table;
  return std::any_of(rows, rows + room[0].dwNumEntries, [&](const MIB_TCPROW& row) {
    return static_cast<u_short>(row.dwLocalPort) == program &&
           static_cast<u_short>(row.dwRemotePort) == library &&
           row.dwLocalAddr == htonl(INADDR_LOOPBACK) &&
           (row.dwState == MIB_TCP_STATE_ESTAB || row.dwState == MIB_TCP_STATE_CLOSE_WAIT);
  });
}

void prepare_graceful_close(int socket) {
  set_socket_option(socket, SOL_SOCKET, SO_LINGER, linger{0, 0});
}

// Its time to linger is zero already.
void prepare_reset(int /*socket*/) {}

}  // namespace warren::c
