// What the tests need of the system, in a form that is the same on each.
#ifndef WARREN_TESTS_C_SYSTEM_H
#define WARREN_TESTS_C_SYSTEM_H

#include <stddef.h>

/// A negative time means no limit.
int polls_readable(int descriptor, int timeout_ms);
int polls_writable(int socket, int timeout_ms);
/// Whether a program that this one starts would have it.
int is_inherited(int descriptor);
int count_descriptors(void);

/// These three return the number of bytes, or -1 with `errno` set.
long socket_read(int socket, char* buffer, size_t size);
long socket_write(int socket, const char* data, size_t size);
long socket_write_without_waiting(int socket, const char* data, size_t size);
/// Wine 8 makes an ordinary end of a reset that comes while no call reads.
int reports_every_reset(void);
int has_no_delay(int socket);
void shutdown_socket(int socket);
void close_socket(int socket);
void reset_socket(int socket);

/// Puts its path into `path`.
void make_temporary_folder(char path[static 96]);
int remove_file_or_folder(const char* path);

#endif
