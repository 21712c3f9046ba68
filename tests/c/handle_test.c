// Null pointers, handles that are zero, closed or of another kind, and closing during a call.
#include <string.h>

#include "support.h"

enum Kind {
  a_node,
  a_queue,
  some_events,
  a_listener,
  an_invitation,
  a_stream,
  a_datagram_socket,
  a_request_listener,
  a_request,
  a_subscription,
  a_receiver,
  kinds
};

static warren_handle handles[kinds];
static char room[WARREN_MAX_PUBLICATION];
static warren_handle new_handle;
static size_t new_size;
static warren_event new_event = {sizeof new_event};
static warren_message new_message = {sizeof new_message};
static warren_transfer new_transfer = {sizeof new_transfer};
static const warren_receiver_options from_anyone = {sizeof from_anyone, .allow_anyone = 1};
static const char* const some_paths[] = {"missing", NULL};

/// All are the server's. The client's request keeps a queue of its own busy.
static int open_one_of_each(void** state) {
  set_up(state);
  make_scratch();
  static char answer[WARREN_MAX_REQUEST];
  static size_t answer_size;
  warren_code code;
  warren_handle near;
  int descriptor;
  handles[a_node] = fix.server;
  handles[a_listener] = fix.listener;
  connect_streams(&near, &handles[a_stream]);
  assert_ok(warren_queue_open(&handles[a_queue], &descriptor));
  assert_ok(warren_invite(fix.server, 0, &code, &handles[an_invitation], NULL));
  assert_ok(warren_datagrams_open(fix.server, "test/1", &handles[a_datagram_socket]));
  assert_ok(warren_subscribe(fix.server, "test", &handles[a_subscription], NULL));
  assert_ok(warren_receiver_open(fix.server, in_scratch("in"), &from_anyone, &handles[a_receiver]));
  assert_ok(warren_listen_for_requests(fix.server, "test/1", &handles[a_request_listener]));
  const warren_wait wait = {.queue = handles[a_queue]};
  assert_pending(warren_request(fix.client, fix.server_status.id.text, "test/1", "", 0, answer,
                                sizeof answer, &answer_size, &wait));
  assert_ok(warren_receive(handles[a_request_listener], room, sizeof room, &new_message, NULL));
  handles[a_request] = new_message.request;
  assert_ok(warren_events_open(fix.server, &handles[some_events]));
  return 0;
}

static int close_one_of_each(void** state) {
  warren_abort(handles[a_queue]);
  tear_down(state);
  remove_scratch();
  return 0;
}

#define assert_bad(call) assert_code(call, WARREN_ERROR_BAD_HANDLE)

/// Tries every function but those for `own`.
static void expect_refusals(warren_handle handle, enum Kind own) {
  const char* id = fix.client_status.id.text;
  if (own != a_node) {
    warren_status status = {sizeof status};
    warren_code code;
    assert_bad(warren_node_status(handle, &status));
    assert_bad(warren_join(handle, NULL));
    assert_bad(warren_events_open(handle, &new_handle));
    assert_bad(warren_listen(handle, "a", &new_handle));
    assert_bad(warren_connect(handle, id, "a", &new_handle, NULL));
    assert_bad(warren_invite(handle, 0, &code, &new_handle, NULL));
    assert_bad(warren_redeem(handle, "a", &new_handle, NULL));
    assert_bad(warren_datagrams_open(handle, "a", &new_handle));
    assert_bad(warren_listen_for_requests(handle, "a", &new_handle));
    assert_bad(warren_request(handle, id, "a", "", 0, room, sizeof room, &new_size, NULL));
    assert_bad(warren_subscribe(handle, "a", &new_handle, NULL));
    assert_bad(warren_record_put(handle, "a", "", 0, 0, NULL));
    assert_bad(warren_record_get(handle, id, "a", room, sizeof room, &new_size, NULL));
    assert_bad(warren_send_files(handle, id, some_paths, NULL, NULL));
    assert_bad(warren_receiver_open(handle, in_scratch("in"), &from_anyone, &new_handle));
  }
  if (own != a_queue) {
    warren_completion completion;
    const warren_wait wait = {.queue = handle};
    assert_bad(warren_queue_next(handle, &completion));
    assert_bad(warren_cancel(handle, 0));
    if (handle != 0) assert_bad(warren_join(fix.client, &wait));
  }
  if (own != a_stream) {
    warren_peer peer = {sizeof peer};
    int descriptor;
    assert_bad(warren_stream_peer(handle, &peer));
    assert_bad(warren_read(handle, room, 1, &new_size, NULL));
    assert_bad(warren_write(handle, "a", 1, NULL, NULL));
    assert_bad(warren_shutdown(handle));
    assert_bad(warren_stream_to_socket(handle, &descriptor));
  }
  if (own != some_events) assert_bad(warren_events_next(handle, &new_event, NULL));
  if (own != a_listener && own != an_invitation)
    assert_bad(warren_accept(handle, &new_handle, NULL));
  if (own != a_datagram_socket && own != a_request_listener && own != a_subscription)
    assert_bad(warren_receive(handle, room, sizeof room, &new_message, NULL));
  if (own != a_datagram_socket) assert_bad(warren_send(handle, id, "", 0, NULL));
  if (own != a_request) assert_bad(warren_reply(handle, "", 0));
  if (own != a_subscription) assert_bad(warren_publish(handle, "", 0, NULL));
  if (own != a_receiver) assert_bad(warren_receiver_next(handle, &new_transfer, NULL));
  if (own == kinds) {
    assert_bad(warren_close(handle, NULL));
    assert_bad(warren_abort(handle));
  }
}

TEST(zero_unknown_wrong_and_closed_handles_are_refused) {
  expect_refusals(0, kinds);
  expect_refusals(1, kinds);
  expect_refusals(UINT64_MAX, kinds);
  for (int kind = kinds - 1; kind >= 0; --kind) {
    expect_refusals(handles[kind], kind);
    assert_ok(warren_close(handles[kind], NULL));
    expect_refusals(handles[kind], kinds);
  }
}

#define assert_invalid(call) assert_code(call, WARREN_ERROR_INVALID_ARGUMENT)

TEST(null_pointers_are_refused) {
  const warren_handle node = handles[a_node];
  const warren_handle stream = handles[a_stream];
  const char* id = fix.client_status.id.text;
  const warren_options options = loopback_options();
  warren_code code;
  int descriptor;
  assert_invalid(warren_queue_open(NULL, &descriptor));
  assert_invalid(warren_queue_open(&new_handle, NULL));
  assert_invalid(warren_queue_next(fix.queue, NULL));
  assert_invalid(warren_generate_identity(&options, NULL, NULL));
  assert_invalid(warren_node_open(&options, NULL));
  assert_invalid(warren_node_status(node, NULL));
  assert_invalid(warren_events_open(node, NULL));
  assert_invalid(warren_events_next(handles[some_events], NULL, NULL));
  assert_invalid(warren_listen(node, NULL, &new_handle));
  assert_string_equal(warren_last_error(), "service is null");
  assert_invalid(warren_listen(node, "a", NULL));
  assert_invalid(warren_accept(fix.listener, NULL, NULL));
  assert_invalid(warren_connect(node, NULL, "a", &new_handle, NULL));
  assert_invalid(warren_connect(node, id, NULL, &new_handle, NULL));
  assert_invalid(warren_connect(node, id, "a", NULL, NULL));
  assert_invalid(warren_stream_peer(stream, NULL));
  assert_invalid(warren_read(stream, NULL, 1, &new_size, NULL));
  assert_invalid(warren_read(stream, room, 1, NULL, NULL));
  assert_invalid(warren_read(stream, room, 0, &new_size, NULL));
  assert_invalid(warren_write(stream, NULL, 1, NULL, NULL));
  assert_invalid(warren_stream_to_socket(stream, NULL));
  assert_invalid(warren_invite(node, 0, NULL, &new_handle, NULL));
  assert_invalid(warren_invite(node, 0, &code, NULL, NULL));
  assert_invalid(warren_redeem(node, NULL, &new_handle, NULL));
  assert_invalid(warren_redeem(node, "a", NULL, NULL));
  assert_invalid(warren_receive(handles[a_subscription], NULL, sizeof room, &new_message, NULL));
  assert_invalid(warren_receive(handles[a_subscription], room, sizeof room, NULL, NULL));
  assert_invalid(warren_datagrams_open(node, NULL, &new_handle));
  assert_invalid(warren_datagrams_open(node, "a", NULL));
  assert_invalid(warren_send(handles[a_datagram_socket], NULL, "a", 1, NULL));
  assert_invalid(warren_send(handles[a_datagram_socket], id, NULL, 1, NULL));
  assert_invalid(warren_listen_for_requests(node, NULL, &new_handle));
  assert_invalid(warren_listen_for_requests(node, "a", NULL));
  assert_invalid(warren_request(node, NULL, "a", "a", 1, room, sizeof room, &new_size, NULL));
  assert_invalid(warren_request(node, id, NULL, "a", 1, room, sizeof room, &new_size, NULL));
  assert_invalid(warren_request(node, id, "a", NULL, 1, room, sizeof room, &new_size, NULL));
  assert_invalid(warren_request(node, id, "a", "a", 1, NULL, sizeof room, &new_size, NULL));
  assert_invalid(warren_request(node, id, "a", "a", 1, room, sizeof room, NULL, NULL));
  assert_invalid(warren_reply(handles[a_request], NULL, 1));
  assert_invalid(warren_subscribe(node, NULL, &new_handle, NULL));
  assert_invalid(warren_subscribe(node, "a", NULL, NULL));
  assert_invalid(warren_publish(handles[a_subscription], NULL, 1, NULL));
  assert_invalid(warren_record_put(node, NULL, "a", 1, 0, NULL));
  assert_invalid(warren_record_put(node, "a", NULL, 1, 0, NULL));
  assert_invalid(warren_record_get(node, NULL, "a", room, sizeof room, &new_size, NULL));
  assert_invalid(warren_record_get(node, id, NULL, room, sizeof room, &new_size, NULL));
  assert_invalid(warren_record_get(node, id, "a", NULL, sizeof room, &new_size, NULL));
  assert_invalid(warren_record_get(node, id, "a", room, sizeof room, NULL, NULL));
  assert_invalid(warren_send_files(node, NULL, some_paths, NULL, NULL));
  assert_invalid(warren_send_files(node, id, NULL, NULL, NULL));
  assert_invalid(warren_send_files(node, id, some_paths + 1, NULL, NULL));
  assert_invalid(warren_receiver_open(node, NULL, &from_anyone, &new_handle));
  assert_invalid(warren_receiver_open(node, in_scratch("in"), NULL, &new_handle));
  assert_invalid(warren_receiver_open(node, in_scratch("in"), &from_anyone, NULL));
  assert_invalid(warren_receiver_next(handles[a_receiver], NULL, NULL));
}

static const enum Kind waiting_kinds[] = {a_listener,        an_invitation,  a_stream,
                                          a_datagram_socket, a_subscription, a_receiver,
                                          a_request_listener};
enum { waiting_count = sizeof waiting_kinds / sizeof waiting_kinds[0] };

/// Makes the call with which that kind waits, for something that does not come.
static int wait_in_vain(int kind, const warren_wait* wait) {
  static struct {
    warren_handle stream;
    size_t size;
    warren_message message;
  } results[kinds];
  results[kind].message.struct_size = sizeof(warren_message);
  if (kind == a_listener || kind == an_invitation)
    return warren_accept(handles[kind], &results[kind].stream, wait);
  if (kind == a_stream) return warren_read(handles[kind], room, 1, &results[kind].size, wait);
  if (kind == a_receiver) return warren_receiver_next(handles[kind], &new_transfer, wait);
  return warren_receive(handles[kind], room, sizeof room, &results[kind].message, wait);
}

TEST(each_wait_ends_by_a_timeout_a_cancel_or_a_close) {
  for (int i = 0; i < waiting_count; ++i) {
    const int kind = waiting_kinds[i];
    assert_code(wait_in_vain(kind, within_ms(1)), WARREN_ERROR_TIMED_OUT);
    assert_pending(wait_in_vain(kind, queued(1)));
    assert_ok(warren_cancel(fix.queue, 1));
    assert_code(completion_of(1), WARREN_ERROR_CANCELLED);
    assert_pending(wait_in_vain(kind, queued(1)));
    assert_ok(warren_close(handles[kind], NULL));
    assert_code(completion_of(1), WARREN_ERROR_CANCELLED);
  }
}

static void expect_the_node_to_end_all(int gracefully) {
  for (int i = 0; i < waiting_count; ++i) assert_pending(wait_in_vain(waiting_kinds[i], queued(i)));
  assert_ok(gracefully ? warren_close(fix.server, NULL) : warren_abort(fix.server));
  for (int i = 0; i < waiting_count; ++i)
    assert_code(next_completion().error, WARREN_ERROR_CANCELLED);
  for (int kind = 0; kind < kinds; ++kind) {
    if (kind != a_queue) assert_bad(warren_close(handles[kind], NULL));
  }
}

TEST(closing_a_node_ends_its_handles_and_calls) { expect_the_node_to_end_all(1); }

TEST(aborting_a_node_ends_its_handles_and_calls) { expect_the_node_to_end_all(0); }

static int block_in_vain(struct Background* job) { return wait_in_vain((int)job->size, NULL); }

TEST(closing_wakes_the_threads_that_are_blocked) {
  struct Background jobs[waiting_count];
  for (int i = 0; i < waiting_count; ++i) {
    jobs[i] = (struct Background){block_in_vain, .size = waiting_kinds[i]};
    start_background(&jobs[i]);
  }
  assert_code(warren_accept(fix.listener, &new_handle, within_ms(50)), WARREN_ERROR_TIMED_OUT);
  for (int i = 0; i < waiting_count; i += 2) assert_ok(warren_abort(handles[waiting_kinds[i]]));
  assert_ok(warren_close(fix.server, NULL));
  for (int i = 0; i < waiting_count; ++i) {
    // A thread that was slow to start finds its handle closed.
    const int code = finish_background(&jobs[i]);
    if (code != WARREN_ERROR_BAD_HANDLE) assert_code(code, WARREN_ERROR_CANCELLED);
  }
}

static int close_in_background(struct Background* job) { return warren_close(job->handle, NULL); }

static int listen_until_closed(struct Background* job) {
  for (;;) {
    warren_handle listener;
    int code = warren_listen(job->handle, "again/1", &listener);
    if (code == WARREN_OK) code = warren_close(listener, NULL);
    if (code != WARREN_OK) return code;
  }
}

TEST(of_threads_that_close_a_node_in_use_one_succeeds) {
  struct Background user = {listen_until_closed, fix.server};
  struct Background closers[3];
  start_background(&user);
  for (int i = 0; i < 3; ++i) {
    closers[i] = (struct Background){close_in_background, fix.server};
    start_background(&closers[i]);
  }
  int codes = 0;
  for (int i = 0; i < 3; ++i) codes += finish_background(&closers[i]);
  assert_int_equal(codes, WARREN_OK + 2 * WARREN_ERROR_BAD_HANDLE);
  assert_bad(finish_background(&user));
}

TEST(each_thread_has_its_own_last_error) {
  assert_invalid(warren_listen(fix.server, NULL, &new_handle));
  struct Background other = {close_in_background, 0};
  start_background(&other);
  assert_bad(finish_background(&other));
  assert_ok(warren_join(fix.server, NULL));
  assert_string_equal(warren_last_error(), "service is null");
}

#define WITH_EACH(name) cmocka_unit_test_setup_teardown(name, open_one_of_each, close_one_of_each)

int run_handle_tests(void) {
  const struct CMUnitTest tests[] = {WITH_EACH(zero_unknown_wrong_and_closed_handles_are_refused),
                                     WITH_EACH(null_pointers_are_refused),
                                     WITH_EACH(each_wait_ends_by_a_timeout_a_cancel_or_a_close),
                                     WITH_EACH(closing_a_node_ends_its_handles_and_calls),
                                     WITH_EACH(aborting_a_node_ends_its_handles_and_calls),
                                     WITH_EACH(closing_wakes_the_threads_that_are_blocked),
                                     WITH_NODES(of_threads_that_close_a_node_in_use_one_succeeds),
                                     WITH_NODES(each_thread_has_its_own_last_error)};
  return cmocka_run_group_tests(tests, NULL, NULL);
}
