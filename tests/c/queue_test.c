#include <errno.h>
#include <string.h>

#include "support.h"

static int queue_polls_readable(int timeout_ms) {
  return polls_readable(fix.queue_descriptor, timeout_ms);
}

TEST(the_descriptor_is_readable_while_a_completion_waits) {
  warren_completion completion;
  assert_false(is_inherited(fix.queue_descriptor));
  assert_false(queue_polls_readable(0));
  assert_pending(warren_queue_next(fix.queue, &completion));

  warren_handle near, far;
  char service[] = "test/1";
  assert_pending(warren_accept(fix.listener, &far, queued(0)));
  assert_pending(
      warren_connect(fix.client, fix.server_status.id.text, service, &near, queued(UINT64_MAX)));
  memset(service, 0, sizeof service);
  const warren_completion first = next_completion();
  const warren_completion second = next_completion();
  assert_ok(first.error);
  assert_ok(second.error);
  assert_int_equal(first.tag ^ second.tag, UINT64_MAX);
  assert_false(queue_polls_readable(0));
  write_text(near, "hello");
  expect_text(far, "hello");
}

TEST(a_tag_is_taken_until_its_completion_is) {
  assert_pending(warren_join(fix.server, queued(7)));
  assert_true(queue_polls_readable(-1));
  assert_code(warren_join(fix.server, queued(7)), WARREN_ERROR_INVALID_ARGUMENT);
  assert_code(warren_close(fix.listener, queued(7)), WARREN_ERROR_INVALID_ARGUMENT);
  assert_ok(warren_cancel(fix.queue, 7));
  assert_ok(warren_cancel(fix.queue, 8));
  assert_ok(completion_of(7));
  assert_pending(warren_close(fix.listener, queued(7)));
  assert_ok(completion_of(7));
  assert_code(warren_close(fix.listener, queued(7)), WARREN_ERROR_BAD_HANDLE);
  assert_false(queue_polls_readable(0));
}

TEST(a_completion_has_the_cause_of_its_failure) {
  const char* paths[] = {"/no such folder/file", NULL};
  assert_pending(warren_send_files(fix.client, fix.server_status.id.text, paths, NULL, queued(1)));
  const warren_completion completion = next_completion();
  assert_code(completion.error, WARREN_ERROR_SYSTEM);
  assert_int_equal(completion.system_error, ENOENT);
  assert_non_null(strstr(warren_last_error(), paths[0]));

  warren_handle stream;
  warren_wait wait = {.timeout_ms = 1, .queue = fix.queue, .tag = 2};
  assert_pending(warren_accept(fix.listener, &stream, &wait));
  assert_code(completion_of(2), WARREN_ERROR_TIMED_OUT);
  wait.timeout_ms = UINT64_MAX;
  assert_pending(warren_accept(fix.listener, &stream, &wait));
  assert_false(queue_polls_readable(20));
  assert_ok(warren_close(fix.queue, NULL));
}

TEST(closing_a_queue_ends_its_calls_and_nothing_else) {
  warren_handle near, far;
  connect_streams(&near, &far);
  char byte = 0;
  size_t size;
  assert_pending(warren_read(far, &byte, 1, &size, queued(1)));
  assert_ok(warren_close(fix.queue, NULL));
  write_text(near, "hello");
  expect_text(far, "hello");
  assert_int_equal(byte, 0);
}

TEST(a_stream_whose_completion_is_never_taken_is_aborted) {
  warren_handle near, far;
  assert_pending(warren_accept(fix.listener, &far, queued(1)));
  assert_ok(warren_connect(fix.client, fix.server_status.id.text, "test/1", &near, NULL));
  assert_true(queue_polls_readable(-1));
  assert_ok(warren_close(fix.queue, NULL));
  assert_int_equal(far, 0);
  assert_code(read_end(near), WARREN_ERROR_CONNECTION_RESET);
}

TEST(nodes_and_other_queues_close_through_a_queue) {
  assert_pending(warren_close(fix.client, queued(1)));
  assert_code(warren_join(fix.client, NULL), WARREN_ERROR_BAD_HANDLE);
  assert_ok(completion_of(1));

  warren_handle other;
  int descriptor;
  assert_ok(warren_queue_open(&other, &descriptor));
  assert_pending(warren_close(other, queued(2)));
  assert_ok(completion_of(2));
  assert_code(warren_close(fix.queue, queued(3)), WARREN_ERROR_INVALID_ARGUMENT);

  assert_pending(warren_close(fix.server, queued(4)));
  assert_ok(warren_close(fix.queue, NULL));
  assert_code(warren_close(fix.listener, NULL), WARREN_ERROR_BAD_HANDLE);
}

static int use_queue_until_closed(struct Background* job) {
  for (uint64_t turn = 0;; ++turn) {
    const warren_wait wait = {.queue = fix.queue, .tag = turn * 4 + job->size};
    warren_completion completion;
    int code = warren_join(job->handle, &wait);
    if (code == WARREN_PENDING) code = warren_cancel(fix.queue, wait.tag);
    if (code == WARREN_OK) code = warren_queue_next(fix.queue, &completion);
    if (code > WARREN_OK && code != WARREN_ERROR_LIMIT_REACHED) return code;
  }
}

TEST(a_queue_closes_while_other_threads_use_it) {
  struct Background users[2];
  for (int i = 0; i < 2; ++i) {
    users[i] = (struct Background){use_queue_until_closed, fix.server, .size = i};
    start_background(&users[i]);
  }
  assert_true(queue_polls_readable(-1));
  assert_ok(warren_close(fix.queue, NULL));
  for (int i = 0; i < 2; ++i) assert_code(finish_background(&users[i]), WARREN_ERROR_BAD_HANDLE);
}

int run_queue_tests(void) {
  const struct CMUnitTest tests[] = {
      WITH_NODES(the_descriptor_is_readable_while_a_completion_waits),
      WITH_NODES(a_tag_is_taken_until_its_completion_is),
      WITH_NODES(a_completion_has_the_cause_of_its_failure),
      WITH_NODES(closing_a_queue_ends_its_calls_and_nothing_else),
      WITH_NODES(a_stream_whose_completion_is_never_taken_is_aborted),
      WITH_NODES(nodes_and_other_queues_close_through_a_queue),
      WITH_NODES(a_queue_closes_while_other_threads_use_it)};
  return cmocka_run_group_tests(tests, NULL, NULL);
}
