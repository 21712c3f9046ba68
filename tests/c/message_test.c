// Datagrams, requests, publish and subscribe, and records.
#include <string.h>

#include "support.h"

static char received[WARREN_MAX_PUBLICATION];

static warren_message expect_message(warren_handle source, size_t size) {
  warren_message message = {sizeof message};
  assert_code(warren_receive(source, received, size - 1, &message, NULL),
              WARREN_ERROR_INVALID_ARGUMENT);
  assert_ok(warren_receive(source, received, size, &message, NULL));
  assert_string_equal(message.peer.text, fix.client_status.id.text);
  assert_int_equal(message.size, size);
  assert_memory_equal(received, pattern(), size);
  assert_int_equal(message.missed, 0);
  return message;
}

TEST(a_datagram_of_the_largest_size_arrives) {
  const char* id = fix.server_status.id.text;
  warren_handle near, far;
  assert_ok(warren_datagrams_open(fix.client, "test/1", &near));
  assert_ok(warren_datagrams_open(fix.server, "test/1", &far));
  assert_code(warren_send(near, id, pattern(), SIZE_MAX, NULL), WARREN_ERROR_MESSAGE_SIZE);
  // Any one may be lost.
  for (int i = 0; i < 5; ++i)
    assert_ok(warren_send(near, id, pattern(), WARREN_MAX_DATAGRAM, NULL));
  assert_int_equal(expect_message(far, WARREN_MAX_DATAGRAM).request, 0);
}

TEST(a_request_is_answered_or_refused) {
  const char* id = fix.server_status.id.text;
  warren_handle listener;
  char answer[WARREN_MAX_REQUEST];
  size_t size;
  assert_ok(warren_listen_for_requests(fix.server, "test/1", &listener));
  assert_code(warren_request(fix.client, id, "test/1", "", 0, answer, 1, &size, NULL),
              WARREN_ERROR_INVALID_ARGUMENT);
  warren_message too_short = {offsetof(warren_message, request)};
  assert_code(warren_receive(listener, received, sizeof received, &too_short, NULL),
              WARREN_ERROR_INVALID_ARGUMENT);

  assert_pending(warren_request(fix.client, id, "test/1", pattern(), WARREN_MAX_REQUEST, answer,
                                sizeof answer, &size, queued(1)));
  const warren_handle request = expect_message(listener, WARREN_MAX_REQUEST).request;
  assert_code(warren_reply(request, pattern(), WARREN_MAX_REQUEST + 1), WARREN_ERROR_MESSAGE_SIZE);
  assert_ok(warren_reply(request, "noon", 4));
  assert_code(warren_reply(request, "noon", 4), WARREN_ERROR_BAD_HANDLE);
  assert_ok(completion_of(1));
  assert_int_equal(size, 4);
  assert_memory_equal(answer, "noon", 4);

  assert_pending(warren_request(fix.client, id, "test/1", pattern(), WARREN_MAX_REQUEST, answer,
                                sizeof answer, &size, queued(2)));
  assert_ok(warren_close(expect_message(listener, WARREN_MAX_REQUEST).request, NULL));
  assert_code(completion_of(2), WARREN_ERROR_REFUSED);
}

TEST(a_publication_reaches_the_other_subscriber) {
  warren_handle near, far, again;
  assert_ok(warren_subscribe(fix.server, "news", &far, NULL));
  assert_ok(warren_subscribe(fix.client, "news", &near, NULL));
  assert_code(warren_subscribe(fix.client, "news", &again, NULL), WARREN_ERROR_ADDRESS_IN_USE);
  assert_code(warren_publish(near, pattern(), WARREN_MAX_PUBLICATION + 1, NULL),
              WARREN_ERROR_MESSAGE_SIZE);
  assert_ok(warren_publish(near, pattern(), WARREN_MAX_PUBLICATION, NULL));
  expect_message(far, WARREN_MAX_PUBLICATION);
}

TEST(the_newest_record_is_found) {
  const char* owner = fix.client_status.id.text;
  size_t size;
  assert_ok(warren_join(fix.client, NULL));
  assert_code(warren_record_get(fix.server, owner, "name", received, sizeof received, &size, NULL),
              WARREN_ERROR_RECORD_NOT_FOUND);
  assert_code(warren_record_put(fix.client, "name", pattern(), WARREN_MAX_RECORD + 1, 0, NULL),
              WARREN_ERROR_MESSAGE_SIZE);
  assert_code(warren_record_put(fix.client, "name", "", 0, UINT64_MAX, NULL),
              WARREN_ERROR_INVALID_ARGUMENT);
  assert_ok(warren_record_put(fix.client, "name", "old", 3, 600, NULL));
  assert_ok(warren_record_put(fix.client, "name", pattern(), WARREN_MAX_RECORD, 0, NULL));
  assert_code(warren_record_get(fix.server, owner, "name", received, 999, &size, NULL),
              WARREN_ERROR_INVALID_ARGUMENT);
  assert_ok(warren_record_get(fix.server, owner, "name", received, WARREN_MAX_RECORD, &size, NULL));
  assert_int_equal(size, WARREN_MAX_RECORD);
  assert_memory_equal(received, pattern(), size);
}

int run_message_tests(void) {
  const struct CMUnitTest tests[] = {WITH_NODES(a_datagram_of_the_largest_size_arrives),
                                     WITH_NODES(a_request_is_answered_or_refused),
                                     WITH_NODES(a_publication_reaches_the_other_subscriber),
                                     WITH_NODES(the_newest_record_is_found)};
  return cmocka_run_group_tests(tests, NULL, NULL);
}
