#include <direct.h>
#include <errno.h>
#include <stdio.h>
#include <winsock2.h>

#undef near
#undef far
#include "support.h"

static int polls(int socket, short event, int timeout_ms) {
  WSAPOLLFD ready = {(SOCKET)socket, event, 0};
  return WSAPoll(&ready, 1, timeout_ms) == 1;
}

int polls_readable(int descriptor, int timeout_ms) {
  return polls(descriptor, POLLRDNORM, timeout_ms);
}

int polls_writable(int socket, int timeout_ms) { return polls(socket, POLLWRNORM, timeout_ms); }

// NOLINTBEGIN(performance-no-int-to-ptr): a handle is a number
int is_inherited(int descriptor) {
  DWORD flags = 0;
  assert_true(GetHandleInformation((HANDLE)(intptr_t)descriptor, &flags));
  return (flags & HANDLE_FLAG_INHERIT) != 0;
}

// Of the handles, only sockets and files. Threads leave others behind for their next use.
int count_descriptors(void) {
  int count = 0;
  for (intptr_t handle = 4; handle < 1 << 14; handle += 4)
    count += GetFileType((HANDLE)handle) != FILE_TYPE_UNKNOWN;
  assert_true(count > 0);
  return count;
}
// NOLINTEND(performance-no-int-to-ptr)

static long with_errno(int result) {
  if (result < 0) errno = WSAGetLastError() == WSAECONNRESET ? ECONNRESET : EIO;
  return result;
}

long socket_read(int socket, char* buffer, size_t size) {
  return with_errno(recv((SOCKET)socket, buffer, (int)size, 0));
}

long socket_write(int socket, const char* data, size_t size) {
  return with_errno(send((SOCKET)socket, data, (int)size, 0));
}

long socket_write_without_waiting(int socket, const char* data, size_t size) {
  u_long non_blocking = 1;
  ioctlsocket((SOCKET)socket, FIONBIO, &non_blocking);
  // Windows takes all of a write or none, however large it is.
  const long written = socket_write(socket, data, size < 16384 ? size : 16384);
  non_blocking = 0;
  ioctlsocket((SOCKET)socket, FIONBIO, &non_blocking);
  return written;
}

int reports_every_reset(void) {
  return GetProcAddress(GetModuleHandleA("ntdll.dll"), "wine_get_version") == NULL;
}

int has_no_delay(int socket) {
  int no_delay = 0;
  int size = sizeof no_delay;
  assert_int_equal(getsockopt((SOCKET)socket, IPPROTO_TCP, TCP_NODELAY, (char*)&no_delay, &size),
                   0);
  return no_delay;
}

void shutdown_socket(int socket) { assert_int_equal(shutdown((SOCKET)socket, SD_SEND), 0); }

void close_socket(int socket) { closesocket((SOCKET)socket); }

void reset_socket(int socket) {
  const struct linger at_once = {1, 0};
  assert_int_equal(
      setsockopt((SOCKET)socket, SOL_SOCKET, SO_LINGER, (const char*)&at_once, sizeof at_once), 0);
  close_socket(socket);
}

void make_temporary_folder(char path[static 96]) {
  const DWORD size = GetTempPathA(64, path);
  assert_in_range(size, 1, 63);
  assert_true(snprintf(path + size, 32, "warren-c-%lu-%lu", GetCurrentProcessId(), GetTickCount()) >
              0);
  assert_int_equal(_mkdir(path), 0);
}

int remove_file_or_folder(const char* path) { return remove(path) == 0 ? 0 : _rmdir(path); }
