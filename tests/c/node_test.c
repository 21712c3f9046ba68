#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <unistd.h>

#include "support.h"

static warren_id id_with(warren_options options) {
  warren_handle node;
  assert_ok(warren_node_open(&options, &node));
  const warren_id id = status_of(node).id;
  assert_ok(warren_close(node, NULL));
  return id;
}

static int failure_to_open(const warren_options* options) {
  warren_handle node = 1;
  const int code = warren_node_open(options, &node);
  assert_int_equal(node, 0);
  return code;
}

TEST(a_seed_gives_its_id_in_its_network) {
  warren_options options = loopback_options();
  options.difficulty = 4;
  uint8_t seed[WARREN_SEED_SIZE];
  warren_id id;
  assert_ok(warren_generate_identity(&options, seed, NULL));
  assert_ok(warren_generate_identity(&options, seed, &id));
  assert_int_equal(strlen(id.text), 40);
  options.seed = seed;
  assert_string_equal(id_with(options).text, id.text);

  options.difficulty = -1;
  options.network = "another";
  assert_string_not_equal(id_with(options).text, id.text);
  options.network = NULL;
  options.network_secret = "secret";
  assert_string_not_equal(id_with(options).text, id.text);
  memset(seed, 0, sizeof seed);
  options.difficulty = 0;
  assert_code(failure_to_open(&options), WARREN_ERROR_TOO_LITTLE_WORK);
}

TEST(a_state_folder_keeps_the_id) {
  make_scratch();
  warren_options options = loopback_options();
  options.state = in_scratch("state");
  const warren_id first = id_with(options);
  assert_string_equal(id_with(options).text, first.text);

  close(creat(in_scratch("file"), 0600));
  options.state = in_scratch("file/state");
  warren_handle node;
  const int code = warren_node_open(&options, &node);
  assert_int_equal(errno, ENOTDIR);
  assert_code(code, WARREN_ERROR_SYSTEM);
  remove_scratch();
}

TEST(bad_options_are_named) {
  const char* nonsense[] = {"non\033sense", NULL};
  warren_options options = loopback_options();
  options.bootstrap = nonsense;
  assert_code(failure_to_open(&options), WARREN_ERROR_INVALID_ADDRESS);
  assert_non_null(strstr(warren_last_error(), "sense"));
  assert_null(strchr(warren_last_error(), '\033'));
  options = loopback_options(), options.mainline = nonsense;
  assert_code(failure_to_open(&options), WARREN_ERROR_INVALID_ADDRESS);
  options = loopback_options(), options.proxy = "nonsense://";
  assert_code(failure_to_open(&options), WARREN_ERROR_INVALID_ADDRESS);
  options = loopback_options(), options.allow = nonsense;
  assert_code(failure_to_open(&options), WARREN_ERROR_INVALID_ID);
  options = loopback_options(), options.difficulty = -2;
  assert_code(failure_to_open(&options), WARREN_ERROR_INVALID_ARGUMENT);
  options = loopback_options(), options.outage_timeout_s = UINT64_MAX;
  assert_code(failure_to_open(&options), WARREN_ERROR_INVALID_ARGUMENT);
  options = loopback_options(), options.listen = fix.server_status.local_address;
  assert_code(failure_to_open(&options), WARREN_ERROR_ADDRESS_IN_USE);
}

TEST(options_may_be_of_an_older_or_a_later_release) {
  struct {
    warren_options known;
    uint64_t later;
  } larger = {loopback_options(), 0};
  warren_handle node;
  larger.known.struct_size = sizeof larger;
  assert_ok(warren_node_open(&larger.known, &node));
  assert_ok(warren_close(node, NULL));
  larger.later = 1;
  assert_code(failure_to_open(&larger.known), WARREN_ERROR_INVALID_ARGUMENT);

  warren_options smaller = loopback_options();
  smaller.proxy = "nonsense://";
  // Even half a field is not read.
  smaller.struct_size = offsetof(warren_options, proxy) + sizeof(char*) / 2;
  assert_ok(warren_node_open(&smaller, &node));
  assert_ok(warren_close(node, NULL));
  smaller.struct_size = 0;
  assert_code(failure_to_open(&smaller), WARREN_ERROR_INVALID_ARGUMENT);
  smaller.struct_size = SIZE_MAX;
  assert_code(failure_to_open(&smaller), WARREN_ERROR_INVALID_ARGUMENT);
}

TEST(results_may_be_of_an_older_or_a_later_release) {
  struct {
    warren_status known;
    uint64_t later;
  } larger = {{sizeof larger}, 0};
  assert_ok(warren_node_status(fix.server, &larger.known));
  assert_int_equal(larger.known.struct_size, sizeof larger);
  assert_string_equal(larger.known.local_address, fix.server_status.address);
  larger.later = 1;
  assert_code(warren_node_status(fix.server, &larger.known), WARREN_ERROR_INVALID_ARGUMENT);

  warren_status smaller = {.struct_size = offsetof(warren_status, address), .address = "mine"};
  assert_ok(warren_node_status(fix.server, &smaller));
  assert_true(smaller.joined);
  assert_string_equal(smaller.address, "mine");
  smaller.struct_size = 0;
  assert_code(warren_node_status(fix.server, &smaller), WARREN_ERROR_INVALID_ARGUMENT);
}

TEST(a_node_of_another_network_cannot_join) {
  warren_options options = loopback_options();
  options.network = "another";
  const warren_handle stranger = open_client(options);
  const int code = warren_join(stranger, within_ms(1));
  assert_true(code == WARREN_ERROR_TIMED_OUT || code == WARREN_ERROR_BOOTSTRAP_FAILED);
  assert_false(status_of(stranger).joined);
  assert_ok(warren_close(stranger, NULL));
}

TEST(a_node_takes_only_the_callers_that_it_allows) {
  const char* allow[] = {fix.client_status.id.text, NULL};
  warren_options options = loopback_options();
  options.allow = allow;
  options.light = 1;
  const warren_handle node = open_client(options);
  warren_handle listener, stream;
  assert_ok(warren_listen(node, "test/1", &listener));
  assert_ok(warren_join(node, NULL));
  const warren_status status = status_of(node);
  assert_string_equal(status.address, "");
  assert_code(warren_connect(fix.server, status.id.text, "test/1", &stream, NULL),
              WARREN_ERROR_REFUSED);
  assert_ok(warren_connect(fix.client, status.id.text, "test/1", &stream, NULL));
  assert_ok(warren_close(node, NULL));
}

TEST(events_tell_of_the_node_and_its_peers) {
  warren_handle events, near, far;
  warren_event event = {sizeof event};
  assert_ok(warren_events_open(fix.server, &events));
  assert_ok(warren_events_next(events, &event, NULL));
  assert_int_equal(event.kind, WARREN_EVENT_ONLINE);
  assert_string_equal(event.peer.text, "");
  assert_code(warren_events_next(events, &event, within_ms(1)), WARREN_ERROR_TIMED_OUT);

  connect_streams(&near, &far);
  assert_ok(warren_events_next(events, &event, NULL));
  assert_int_equal(event.kind, WARREN_EVENT_PEER_CONNECTED);
  assert_string_equal(event.peer.text, fix.client_status.id.text);
  assert_ok(warren_close(fix.client, NULL));
  do assert_ok(warren_events_next(events, &event, NULL));
  while (event.kind == WARREN_EVENT_PATH_CHANGED);
  assert_int_equal(event.kind, WARREN_EVENT_PEER_DISCONNECTED);
  assert_code(event.error, WARREN_ERROR_CONNECTION_RESET);
}

TEST(closing_gives_back_every_descriptor) {
  const int before = count_descriptors();
  set_up(NULL);
  warren_handle near, far;
  int socket;
  connect_streams(&near, &far);
  assert_ok(warren_stream_to_socket(near, &socket));
  assert_ok(warren_close(fix.client, NULL));
  assert_ok(warren_abort(fix.server));
  assert_ok(warren_close(fix.queue, NULL));
  close_socket(socket);
  assert_int_equal(count_descriptors(), before);
}

TEST(each_code_has_its_own_text) {
  const char* unknown = warren_error_text(12345);
  for (int code = WARREN_PENDING; code <= WARREN_ERROR_SYSTEM; ++code) {
    if (code == WARREN_ERROR_CODE_NOT_FOUND + 1) code = WARREN_ERROR_INVALID_ARGUMENT;
    assert_string_not_equal(warren_error_text(code), unknown);
    assert_string_not_equal(warren_error_text(code), warren_error_text(code + 1));
  }
}

int run_node_tests(void) {
  const struct CMUnitTest tests[] = {
      cmocka_unit_test(closing_gives_back_every_descriptor),
      cmocka_unit_test(a_seed_gives_its_id_in_its_network),
      cmocka_unit_test(a_state_folder_keeps_the_id),
      WITH_NODES(bad_options_are_named),
      cmocka_unit_test(options_may_be_of_an_older_or_a_later_release),
      WITH_NODES(results_may_be_of_an_older_or_a_later_release),
      WITH_NODES(a_node_of_another_network_cannot_join),
      WITH_NODES(a_node_takes_only_the_callers_that_it_allows),
      WITH_NODES(events_tell_of_the_node_and_its_peers),
      cmocka_unit_test(each_code_has_its_own_text)};
  return cmocka_run_group_tests(tests, NULL, NULL);
}
