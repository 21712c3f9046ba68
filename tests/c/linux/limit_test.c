#include <errno.h>
#include <stdio.h>
#include <sys/resource.h>
#include <sys/socket.h>
#include <unistd.h>

#include "support.h"

TEST(a_full_table_of_handles_loses_no_stream) {
  warren_handle near, far, last = 0;
  assert_ok(warren_connect(fix.client, fix.server_status.id.text, "test/1", &near, NULL));
  // The fixture has four.
  for (int open = 5; open < 65536; ++open) {
    char name[16];
    assert_true(snprintf(name, sizeof name, "%d", open) > 0);
    assert_ok(warren_listen(fix.client, name, &last));
  }
  assert_code(warren_accept(fix.listener, &far, NULL), WARREN_ERROR_LIMIT_REACHED);
  assert_ok(warren_close(last, NULL));
  assert_ok(warren_accept(fix.listener, &far, NULL));
  write_text(near, "hello");
  expect_text(far, "hello");
}

TEST(a_full_queue_refuses_further_calls) {
  warren_handle near, far;
  connect_streams(&near, &far);
  for (int tag = 0; tag < 65536; ++tag) assert_pending(warren_join(fix.client, queued(tag)));
  assert_code(warren_close(near, queued(65536)), WARREN_ERROR_LIMIT_REACHED);
  next_completion();
  assert_pending(warren_close(near, queued(65536)));
}

TEST(a_stream_outlives_a_lack_of_descriptors) {
  warren_handle near, far;
  connect_streams(&near, &far);
  struct rlimit usual;
  getrlimit(RLIMIT_NOFILE, &usual);
  const struct rlimit none = {3, usual.rlim_max};
  setrlimit(RLIMIT_NOFILE, &none);
  int socket;
  const int code = warren_stream_to_socket(near, &socket);
  const int cause = errno;
  setrlimit(RLIMIT_NOFILE, &usual);
  assert_code(code, WARREN_ERROR_SYSTEM);
  assert_int_equal(cause, EMFILE);
  write_text(near, "hello");
  expect_text(far, "hello");
}

TEST(a_peer_that_never_reads_does_not_hold_a_close_for_ever) {
  warren_handle near, far;
  int socket;
  connect_streams(&near, &far);
  assert_ok(warren_stream_to_socket(near, &socket));
  assert_int_equal(write(socket, pattern(), 2 << 20), 2 << 20);
  close(socket);
  assert_ok(warren_close(fix.client, NULL));
  size_t total;
  assert_code(read_pattern(far, &total), WARREN_ERROR_CONNECTION_RESET);
}

int run_limit_tests(void) {
  const struct CMUnitTest tests[] = {
      WITH_NODES(a_full_table_of_handles_loses_no_stream),
      WITH_NODES(a_full_queue_refuses_further_calls),
      WITH_NODES(a_stream_outlives_a_lack_of_descriptors),
      WITH_NODES(a_peer_that_never_reads_does_not_hold_a_close_for_ever)};
  return cmocka_run_group_tests(tests, NULL, NULL);
}
