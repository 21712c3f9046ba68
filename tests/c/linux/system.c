#include <dirent.h>
#include <fcntl.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/socket.h>
#include <unistd.h>

#include "support.h"

int polls_readable(int descriptor, int timeout_ms) {
  struct pollfd readable = {descriptor, POLLIN, 0};
  return poll(&readable, 1, timeout_ms) == 1;
}

int polls_writable(int socket, int timeout_ms) {
  struct pollfd writable = {socket, POLLOUT, 0};
  return poll(&writable, 1, timeout_ms) == 1;
}

int is_inherited(int descriptor) { return (fcntl(descriptor, F_GETFD) & FD_CLOEXEC) == 0; }

int count_descriptors(void) {
  struct dirent** entries;
  const int count = scandir("/proc/self/fd", &entries, NULL, NULL);
  assert_true(count > 0);
  for (int i = 0; i < count; ++i) free(entries[i]);
  free((void*)entries);
  return count;
}

long socket_read(int socket, char* buffer, size_t size) {
  assert_false(fcntl(socket, F_GETFL) & O_NONBLOCK);
  return read(socket, buffer, size);
}

long socket_write(int socket, const char* data, size_t size) {
  return send(socket, data, size, MSG_NOSIGNAL);
}

long socket_write_without_waiting(int socket, const char* data, size_t size) {
  return send(socket, data, size, MSG_DONTWAIT);
}

int reports_every_reset(void) { return 1; }

int has_no_delay(int socket) {
  int no_delay = 0;
  socklen_t size = sizeof no_delay;
  assert_int_equal(getsockopt(socket, IPPROTO_TCP, TCP_NODELAY, &no_delay, &size), 0);
  return no_delay;
}

void shutdown_socket(int socket) { assert_int_equal(shutdown(socket, SHUT_WR), 0); }

void close_socket(int socket) { close(socket); }

void reset_socket(int socket) {
  const struct linger at_once = {1, 0};
  assert_int_equal(setsockopt(socket, SOL_SOCKET, SO_LINGER, &at_once, sizeof at_once), 0);
  close(socket);
}

void make_temporary_folder(char path[static 96]) {
  assert_true(snprintf(path, 96, "/tmp/warren-c-XXXXXX") > 0);
  assert_non_null(mkdtemp(path));
}

int remove_file_or_folder(const char* path) { return remove(path); }
