#include <errno.h>
#include <string.h>

#include "support.h"

/// The client's end of a new stream, as a socket.
static int connect_socket(warren_handle* far) {
  warren_handle near;
  int socket;
  connect_streams(&near, far);
  assert_ok(warren_stream_to_socket(near, &socket));
  assert_code(warren_close(near, NULL), WARREN_ERROR_BAD_HANDLE);
  return socket;
}

/// Reads to the end, and returns its `errno` or zero. It must read the start of `pattern`.
static int receive_pattern(int socket, size_t* total) {
  static char buffer[1 << 18];
  for (*total = 0;;) {
    const long size = socket_read(socket, buffer, sizeof buffer);
    if (size <= 0) return size < 0 ? errno : 0;
    assert_true(memcmp(buffer, pattern() + *total, size) == 0);
    *total += size;
  }
}

static void expect_reset(int socket) {
  size_t total;
  const int error = receive_pattern(socket, &total);
  if (error != 0 || reports_every_reset()) assert_int_equal(error, ECONNRESET);
}

/// Writes the start of `pattern` until the socket has taken nothing for a while.
static size_t fill_socket(int socket) {
  size_t total = 0;
  while (polls_writable(socket, 50)) {
    const long size =
        socket_write_without_waiting(socket, pattern() + total, MORE_THAN_FITS - total);
    assert_true(size > 0);
    total += size;
  }
  return total;
}

static int write_until_it_fails(warren_handle stream) {
  int code;
  do code = warren_write(stream, pattern(), 4096, NULL, NULL);
  while (code == WARREN_OK);
  return code;
}

TEST(the_socket_is_ordinary_tcp) {
  warren_handle far;
  const int socket = connect_socket(&far);
  assert_true(has_no_delay(socket));
  assert_false(is_inherited(socket));
  close_socket(socket);
  assert_ok(read_end(far));
  assert_code(write_until_it_fails(far), WARREN_ERROR_BROKEN_PIPE);
}

static int write_and_close_stream(struct Background* job) {
  const int code = warren_write(job->handle, pattern(), job->size, NULL, NULL);
  return code == WARREN_OK ? warren_close(job->handle, NULL) : code;
}

TEST(the_program_may_end_its_half_first) {
  warren_handle far;
  const int socket = connect_socket(&far);
  assert_int_equal(socket_write(socket, "question", 8), 8);
  shutdown_socket(socket);
  expect_text(far, "question");
  assert_ok(read_end(far));

  struct Background answer = {write_and_close_stream, far, .size = 2 << 20};
  start_background(&answer);
  size_t total;
  assert_int_equal(receive_pattern(socket, &total), 0);
  assert_int_equal(total, answer.size);
  assert_ok(finish_background(&answer));
  close_socket(socket);
}

TEST(the_peer_may_end_its_half_first) {
  warren_handle far;
  const int socket = connect_socket(&far);
  assert_ok(warren_write(far, pattern(), 100, NULL, NULL));
  assert_ok(warren_shutdown(far));
  size_t total;
  assert_int_equal(receive_pattern(socket, &total), 0);
  assert_int_equal(total, 100);
  assert_int_equal(socket_write(socket, "answer", 6), 6);
  close_socket(socket);
  expect_text(far, "answer");
  assert_ok(read_end(far));
}

TEST(a_stream_that_is_cut_off_resets_its_socket) {
  warren_handle far;
  int socket = connect_socket(&far);
  assert_ok(warren_abort(far));
  expect_reset(socket);
  close_socket(socket);

  socket = connect_socket(&far);
  assert_ok(warren_abort(fix.server));
  expect_reset(socket);
  close_socket(socket);
}

TEST(a_socket_that_is_reset_cuts_its_stream_off) {
  warren_handle far;
  reset_socket(connect_socket(&far));
  assert_code(read_end(far), WARREN_ERROR_CONNECTION_RESET);

  // With both directions stuck, and without a read that would free one.
  const int socket = connect_socket(&far);
  fill_socket(socket);
  reset_socket(socket);
  assert_code(write_until_it_fails(far), WARREN_ERROR_BROKEN_PIPE);
  size_t total;
  assert_code(read_pattern(far, &total), WARREN_ERROR_CONNECTION_RESET);
}

TEST(a_program_that_does_not_read_holds_its_peer_back) {
  warren_handle far;
  const int socket = connect_socket(&far);
  size_t sent = 0, written, total;
  do {
    assert_code(warren_write(far, pattern() + sent, MORE_THAN_FITS - sent, &written, within_ms(50)),
                WARREN_ERROR_TIMED_OUT);
    sent += written;
  } while (written > 0);
  assert_ok(warren_close(far, NULL));
  assert_int_equal(receive_pattern(socket, &total), 0);
  assert_int_equal(total, sent);
  close_socket(socket);
}

TEST(an_early_answer_reaches_a_program_that_still_writes) {
  warren_handle far;
  const int socket = connect_socket(&far);
  assert_ok(warren_write(far, pattern(), 100000, NULL, NULL));
  assert_ok(warren_close(far, NULL));
  while (socket_write(socket, pattern(), 4096) > 0) continue;
  size_t total;
  assert_int_equal(receive_pattern(socket, &total), 0);
  assert_int_equal(total, 100000);
  close_socket(socket);
}

TEST(a_closing_node_delivers_all_that_a_closed_socket_holds) {
  warren_handle far;
  const int socket = connect_socket(&far);
  const size_t written = fill_socket(socket);
  assert_true(written > 1 << 20);
  close_socket(socket);
  assert_pending(warren_close(fix.client, queued(1)));
  size_t total;
  assert_ok(read_pattern(far, &total));
  assert_int_equal(total, written);
  assert_ok(completion_of(1));
}

TEST(a_closing_node_cuts_off_sockets_that_are_open) {
  warren_handle idle_far, full_far;
  const int idle = connect_socket(&idle_far);
  const int full = connect_socket(&full_far);
  fill_socket(full);
  assert_ok(warren_close(fix.client, NULL));
  size_t total;
  assert_code(read_end(idle_far), WARREN_ERROR_CONNECTION_RESET);
  assert_code(read_pattern(full_far, &total), WARREN_ERROR_CONNECTION_RESET);
  expect_reset(idle);
  expect_reset(full);
  close_socket(idle);
  close_socket(full);
}

TEST(cancelling_a_close_cuts_off_what_is_undelivered) {
  warren_handle far;
  const int socket = connect_socket(&far);
  fill_socket(socket);
  close_socket(socket);
  assert_pending(warren_close(fix.client, queued(1)));
  assert_ok(warren_cancel(fix.queue, 1));
  assert_code(completion_of(1), WARREN_ERROR_CANCELLED);
  size_t total;
  assert_code(read_pattern(far, &total), WARREN_ERROR_CONNECTION_RESET);
}

int run_socket_tests(void) {
  const struct CMUnitTest tests[] = {
      WITH_NODES(the_socket_is_ordinary_tcp),
      WITH_NODES(the_program_may_end_its_half_first),
      WITH_NODES(the_peer_may_end_its_half_first),
      WITH_NODES(a_stream_that_is_cut_off_resets_its_socket),
      WITH_NODES(a_socket_that_is_reset_cuts_its_stream_off),
      WITH_NODES(a_program_that_does_not_read_holds_its_peer_back),
      WITH_NODES(an_early_answer_reaches_a_program_that_still_writes),
      WITH_NODES(a_closing_node_delivers_all_that_a_closed_socket_holds),
      WITH_NODES(a_closing_node_cuts_off_sockets_that_are_open),
      WITH_NODES(cancelling_a_close_cuts_off_what_is_undelivered)};
  return cmocka_run_group_tests(tests, NULL, NULL);
}
