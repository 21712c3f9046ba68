// What the tests of the C interface share. Only the main thread may assert.
#ifndef WARREN_TESTS_C_SUPPORT_H
#define WARREN_TESTS_C_SUPPORT_H

#include <pthread.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

#include <warren/warren.h>

#include "system.h"

#define assert_code(call, expected) check_code((call), (expected), __FILE__, __LINE__)
#define assert_ok(call) assert_code(call, WARREN_OK)
#define assert_pending(call) assert_code(call, WARREN_PENDING)
void check_code(int code, int expected, const char* file, int line);

/// More than a stream and two sockets hold for a reader that does not read.
#define MORE_THAN_FITS ((size_t)48 << 20)

/// Two nodes on loopback and a queue. The server listens for `test/1`.
extern struct Fixture {
  warren_handle server, client, listener, queue;
  warren_status server_status, client_status;
  int queue_descriptor;
} fix;
int set_up(void** state);
int tear_down(void** state);
#define TEST(name) static void name(void** state __attribute__((unused)))
#define WITH_NODES(name) cmocka_unit_test_setup_teardown(name, set_up, tear_down)

warren_options loopback_options(void);
warren_status status_of(warren_handle node);
/// Opens a node that joins through the server.
warren_handle open_client(warren_options options);
/// `near` is the client's, and `far` the server's.
void connect_streams(warren_handle* near, warren_handle* far);

/// Each of these lasts until the next is asked for.
const warren_wait* within_ms(uint64_t timeout_ms);
const warren_wait* queued(uint64_t tag);
/// Polls the fixture's queue.
warren_completion next_completion(void);
/// The next completion must have this tag. Returns its code.
int completion_of(uint64_t tag);

/// `MORE_THAN_FITS` bytes in which no short stretch repeats.
const char* pattern(void);
void write_text(warren_handle stream, const char* text);
void expect_text(warren_handle stream, const char* text);
/// Reads to the end, which it returns the code of. What it reads must be the start of `pattern`.
int read_pattern(warren_handle stream, size_t* total);
/// Returns the code with which a stream that has no more bytes ends.
int read_end(warren_handle stream);

/// A blocking call on another thread.
struct Background {
  int (*call)(struct Background*);
  warren_handle handle;
  int descriptor;
  size_t size;
  int result;
  pthread_t thread;
};
void start_background(struct Background* job);
int finish_background(struct Background* job);

/// A new folder, and a path in it that lasts for the next three.
void make_scratch(void);
const char* in_scratch(const char* name);
void remove_scratch(void);

int run_node_tests(void);
int run_handle_tests(void);
int run_stream_tests(void);
int run_queue_tests(void);
int run_socket_tests(void);
int run_message_tests(void);
int run_file_tests(void);
int run_process_tests(void);
int run_fork_tests(void);
int run_limit_tests(void);
/// The child of a process test.
int exit_with_open_nodes(const char* address, const char* peer);

#endif
