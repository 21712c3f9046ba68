#include <string.h>

#include "support.h"

TEST(a_stream_carries_bytes_both_ways_and_ends_in_halves) {
  warren_handle near, far;
  connect_streams(&near, &far);
  write_text(near, "question");
  assert_ok(warren_write(near, NULL, 0, NULL, NULL));
  assert_ok(warren_shutdown(near));
  assert_code(warren_write(near, "a", 1, NULL, NULL), WARREN_ERROR_BROKEN_PIPE);
  expect_text(far, "question");
  assert_ok(read_end(far));
  assert_ok(read_end(far));

  warren_peer peer = {sizeof peer};
  assert_ok(warren_stream_peer(near, &peer));
  assert_string_equal(peer.id.text, fix.server_status.id.text);
  assert_true(peer.direct);
  assert_true(peer.rtt_us > 0);
  write_text(far, "answer");
  assert_ok(warren_close(far, NULL));
  expect_text(near, "answer");
  assert_ok(read_end(near));
}

TEST(connecting_and_listening_name_their_failures) {
  const char* id = fix.server_status.id.text;
  warren_handle handle = 1;
  assert_code(warren_connect(fix.client, id, "other/1", &handle, NULL),
              WARREN_ERROR_SERVICE_NOT_FOUND);
  assert_int_equal(handle, 0);
  assert_code(warren_connect(fix.client, "nobody", "a", &handle, NULL), WARREN_ERROR_INVALID_ID);
  assert_code(warren_connect(fix.client, id, "", &handle, NULL), WARREN_ERROR_INVALID_ARGUMENT);
  assert_code(warren_listen(fix.server, "test/1", &handle), WARREN_ERROR_ADDRESS_IN_USE);
  assert_ok(warren_close(fix.listener, NULL));
  assert_ok(warren_listen(fix.server, "test/1", &handle));
}

TEST(a_stream_that_was_cut_off_does_not_end) {
  warren_handle near, far;
  connect_streams(&near, &far);
  assert_ok(warren_abort(near));
  assert_code(read_end(far), WARREN_ERROR_CONNECTION_RESET);

  connect_streams(&near, &far);
  assert_ok(warren_close(fix.client, NULL));
  assert_code(read_end(far), WARREN_ERROR_CONNECTION_RESET);
}

static int write_and_close_node(struct Background* job) {
  int code = warren_write(job->handle, pattern(), job->size, NULL, NULL);
  if (code == WARREN_OK) code = warren_shutdown(job->handle);
  return code == WARREN_OK ? warren_close(fix.client, NULL) : code;
}

TEST(a_closing_node_delivers_a_finished_stream) {
  warren_handle near, far;
  connect_streams(&near, &far);
  struct Background writer = {write_and_close_node, near, .size = 2 << 20};
  start_background(&writer);
  size_t total;
  assert_ok(read_pattern(far, &total));
  assert_int_equal(total, writer.size);
  assert_ok(finish_background(&writer));
}

TEST(a_write_that_times_out_says_how_much_went) {
  warren_handle near, far;
  connect_streams(&near, &far);
  size_t written, total;
  assert_code(warren_write(near, pattern(), MORE_THAN_FITS, &written, within_ms(20)),
              WARREN_ERROR_TIMED_OUT);
  assert_in_range(written, 1, MORE_THAN_FITS - 1);
  assert_ok(warren_close(near, NULL));
  assert_ok(read_pattern(far, &total));
  assert_int_equal(total, written);
}

TEST(cancelled_reads_and_accepts_lose_nothing) {
  warren_handle near, far = 0;
  assert_pending(warren_connect(fix.client, fix.server_status.id.text, "test/1", &near, queued(1)));
  for (int code = WARREN_ERROR_TIMED_OUT; code != WARREN_OK;) {
    assert_code(code, WARREN_ERROR_TIMED_OUT);
    code = warren_accept(fix.listener, &far, within_ms(1));
  }
  assert_ok(completion_of(1));

  for (size_t total = 0, size; total < 100; total += size) {
    assert_ok(warren_write(near, pattern() + total, 1, NULL, NULL));
    char byte;
    int code;
    do {
      assert_pending(warren_read(far, &byte, 1, &size, queued(2)));
      assert_ok(warren_cancel(fix.queue, 2));
      code = completion_of(2);
    } while (code == WARREN_ERROR_CANCELLED);
    assert_ok(code);
    assert_int_equal(byte, pattern()[total]);
  }
}

TEST(a_stream_takes_one_read_and_one_write_at_a_time) {
  warren_handle near, far;
  connect_streams(&near, &far);
  char byte;
  size_t first, second;
  int descriptor;
  assert_pending(warren_read(near, &byte, 1, &first, queued(1)));
  assert_code(warren_read(near, &byte, 1, &second, NULL), WARREN_ERROR_BUSY);
  assert_code(warren_stream_to_socket(near, &descriptor), WARREN_ERROR_BUSY);
  assert_int_equal(descriptor, -1);
  assert_pending(warren_write(near, pattern(), MORE_THAN_FITS, NULL, queued(2)));
  assert_code(warren_write(near, "a", 1, NULL, NULL), WARREN_ERROR_BUSY);
  assert_code(warren_shutdown(near), WARREN_ERROR_BUSY);
  write_text(far, "a");
  assert_ok(completion_of(1));
  assert_ok(warren_close(far, NULL));
  assert_code(completion_of(2), WARREN_ERROR_BROKEN_PIPE);
}

static int write_too_much(struct Background* job) {
  return warren_write(job->handle, pattern(), MORE_THAN_FITS, &job->size, NULL);
}

TEST(closing_a_stream_or_its_node_wakes_a_blocked_write) {
  for (int whole_node = 0; whole_node < 2; ++whole_node) {
    warren_handle near, far;
    connect_streams(&near, &far);
    struct Background writer = {write_too_much, near};
    start_background(&writer);
    char byte;
    size_t size;
    assert_ok(warren_read(far, &byte, 1, &size, NULL));
    assert_ok(warren_close(whole_node ? fix.client : near, NULL));
    assert_code(finish_background(&writer), WARREN_ERROR_CANCELLED);
    assert_in_range(writer.size, 1, MORE_THAN_FITS - 1);
    assert_ok(warren_abort(far));
  }
}

TEST(a_close_that_times_out_still_ends_the_node) {
  warren_handle near, far;
  connect_streams(&near, &far);
  size_t written, total;
  assert_code(warren_write(near, pattern(), MORE_THAN_FITS, &written, within_ms(50)),
              WARREN_ERROR_TIMED_OUT);
  assert_ok(warren_close(near, NULL));
  const int code = warren_close(fix.client, within_ms(1));
  if (code != WARREN_OK) assert_code(code, WARREN_ERROR_TIMED_OUT);
  assert_code(warren_join(fix.client, NULL), WARREN_ERROR_BAD_HANDLE);
  // The peer has all of it, or knows that it has not.
  assert_true(read_pattern(far, &total) == WARREN_ERROR_CONNECTION_RESET || total == written);
}

TEST(a_code_pairs_two_nodes_once) {
  warren_code code;
  warren_handle invitation, near, far;
  assert_code(warren_invite(fix.server, UINT64_MAX, &code, &invitation, NULL),
              WARREN_ERROR_INVALID_ARGUMENT);
  assert_ok(warren_invite(fix.server, 0, &code, &invitation, NULL));
  assert_code(warren_redeem(fix.client, "no code", &near, NULL), WARREN_ERROR_INVALID_CODE);
  // The code is published in the background.
  int result;
  do result = warren_redeem(fix.client, code.text, &near, NULL);
  while (result == WARREN_ERROR_CODE_NOT_FOUND);
  assert_ok(result);
  assert_ok(warren_accept(invitation, &far, NULL));
  write_text(near, "hello");
  expect_text(far, "hello");
  assert_code(warren_accept(invitation, &far, NULL), WARREN_ERROR_CODE_NOT_FOUND);
}

int run_stream_tests(void) {
  const struct CMUnitTest tests[] = {
      WITH_NODES(a_stream_carries_bytes_both_ways_and_ends_in_halves),
      WITH_NODES(connecting_and_listening_name_their_failures),
      WITH_NODES(a_stream_that_was_cut_off_does_not_end),
      WITH_NODES(a_closing_node_delivers_a_finished_stream),
      WITH_NODES(a_write_that_times_out_says_how_much_went),
      WITH_NODES(cancelled_reads_and_accepts_lose_nothing),
      WITH_NODES(a_stream_takes_one_read_and_one_write_at_a_time),
      WITH_NODES(closing_a_stream_or_its_node_wakes_a_blocked_write),
      WITH_NODES(a_close_that_times_out_still_ends_the_node),
      WITH_NODES(a_code_pairs_two_nodes_once)};
  return cmocka_run_group_tests(tests, NULL, NULL);
}
