#include <fcntl.h>
#include <string.h>
#include <unistd.h>

#include "support.h"

static void store_file(const char* name, const char* text) {
  const int file = creat(in_scratch(name), 0600);
  assert_int_equal(write(file, text, (unsigned)strlen(text)), strlen(text));
  close(file);
}

static void expect_file(const char* name, const char* text) {
  char content[32] = "";
  const int file = open(in_scratch(name), O_RDONLY);
  assert_true(read(file, content, sizeof content - 1) > 0);
  close(file);
  assert_string_equal(content, text);
}

static warren_transfer sent_transfer = {sizeof sent_transfer};
static warren_transfer receipt = {sizeof receipt};

/// Sends `a` and `b` to a new receiver of `in`, and returns the sender's code.
static int transfer_with(warren_receiver_options options) {
  options.struct_size = sizeof options;
  warren_handle receiver;
  assert_ok(warren_receiver_open(fix.server, in_scratch("in"), &options, &receiver));
  const char* paths[] = {in_scratch("a"), in_scratch("b"), NULL};
  const int code =
      warren_send_files(fix.client, fix.server_status.id.text, paths, &sent_transfer, NULL);
  assert_ok(warren_receiver_next(receiver, &receipt, NULL));
  assert_string_equal(receipt.peer.text, fix.client_status.id.text);
  assert_ok(warren_close(receiver, NULL));
  return code;
}

static int set_up_files(void** state) {
  make_scratch();
  store_file("a", "first");
  store_file("b", "second");
  return set_up(state);
}

static int tear_down_files(void** state) {
  tear_down(state);
  remove_scratch();
  return 0;
}

TEST(files_arrive_only_from_allowed_senders_and_within_the_size) {
  const char* nobody[] = {NULL};
  const char* client[] = {fix.client_status.id.text, NULL};
  warren_handle receiver;
  const warren_receiver_options both = {sizeof both, client, 1};
  assert_code(warren_receiver_open(fix.server, in_scratch("in"), &both, &receiver),
              WARREN_ERROR_INVALID_ARGUMENT);
  assert_code(transfer_with((warren_receiver_options){.allow = nobody}), WARREN_ERROR_REFUSED);
  assert_code(receipt.error, WARREN_ERROR_REFUSED);
  assert_non_null(strstr(receipt.message, client[0]));
  assert_code(transfer_with((warren_receiver_options){.allow = client, .max_size = 10}),
              WARREN_ERROR_TRANSFER_FAILED);
  assert_int_not_equal(access(in_scratch("in/a"), F_OK), 0);

  assert_ok(transfer_with((warren_receiver_options){.allow = client}));
  assert_ok(receipt.error);
  assert_string_equal(sent_transfer.peer.text, fix.server_status.id.text);
  assert_int_equal(sent_transfer.files, 2);
  assert_int_equal(receipt.bytes, 11);
  expect_file("in/a", "first");
  expect_file("in/b", "second");
}

TEST(a_name_that_is_taken_is_treated_as_the_receiver_says) {
  warren_receiver_options options = {sizeof options, .allow_anyone = 1, .if_exists = 4};
  warren_handle receiver;
  assert_code(warren_receiver_open(fix.server, in_scratch("in"), &options, &receiver),
              WARREN_ERROR_INVALID_ARGUMENT);
  options.if_exists = WARREN_IF_EXISTS_FAIL;
  assert_ok(transfer_with(options));
  store_file("a", "changed");
  assert_code(transfer_with(options), WARREN_ERROR_TRANSFER_FAILED);
  assert_int_equal(sent_transfer.skipped, 1);
  assert_code(receipt.error, WARREN_ERROR_TRANSFER_FAILED);
  options.if_exists = WARREN_IF_EXISTS_SKIP;
  assert_ok(transfer_with(options));
  options.if_exists = WARREN_IF_EXISTS_RENAME;
  assert_ok(transfer_with(options));
  expect_file("in/a", "first");
  expect_file("in/a (1)", "changed");
  options.if_exists = WARREN_IF_EXISTS_REPLACE;
  assert_ok(transfer_with(options));
  expect_file("in/a", "changed");
}

#define WITH_FILES(name) cmocka_unit_test_setup_teardown(name, set_up_files, tear_down_files)

int run_file_tests(void) {
  const struct CMUnitTest tests[] = {
      WITH_FILES(files_arrive_only_from_allowed_senders_and_within_the_size),
      WITH_FILES(a_name_that_is_taken_is_treated_as_the_receiver_says)};
  return cmocka_run_group_tests(tests, NULL, NULL);
}
