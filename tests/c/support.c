#include "support.h"

#include <dirent.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

struct Fixture fix;
static char scratch[96];

void check_code(int code, int expected, const char* file, int line) {
  if (code == expected) return;
  print_error("\"%s\" in place of \"%s\"; the last cause was \"%s\"\n", warren_error_text(code),
              warren_error_text(expected), warren_last_error());
  _fail(file, line);
}

warren_options loopback_options(void) {
  warren_options options = {sizeof options};
  options.listen = "127.0.0.1:0";
  options.difficulty = -1;
  options.no_port_mapping = 1;
  options.no_lan_discovery = 1;
  return options;
}

warren_status status_of(warren_handle node) {
  warren_status status = {sizeof status};
  assert_ok(warren_node_status(node, &status));
  return status;
}

warren_handle open_client(warren_options options) {
  const char* bootstrap[] = {fix.server_status.address, NULL};
  options.bootstrap = bootstrap;
  warren_handle node;
  assert_ok(warren_node_open(&options, &node));
  return node;
}

int set_up(void** state) {
  (void)state;
  const warren_options options = loopback_options();
  assert_ok(warren_node_open(&options, &fix.server));
  assert_ok(warren_listen(fix.server, "test/1", &fix.listener));
  assert_ok(warren_join(fix.server, NULL));
  fix.server_status = status_of(fix.server);
  fix.client = open_client(options);
  fix.client_status = status_of(fix.client);
  assert_ok(warren_queue_open(&fix.queue, &fix.queue_descriptor));
  return 0;
}

int tear_down(void** state) {
  (void)state;
  warren_abort(fix.queue);
  warren_abort(fix.client);
  warren_abort(fix.server);
  return 0;
}

void connect_streams(warren_handle* near, warren_handle* far) {
  assert_ok(warren_connect(fix.client, fix.server_status.id.text, "test/1", near, NULL));
  assert_ok(warren_accept(fix.listener, far, NULL));
}

const warren_wait* within_ms(uint64_t timeout_ms) {
  static warren_wait wait;
  wait.timeout_ms = timeout_ms;
  return &wait;
}

const warren_wait* queued(uint64_t tag) {
  static warren_wait wait;
  wait.queue = fix.queue;
  wait.tag = tag;
  return &wait;
}

warren_completion next_completion(void) {
  assert_true(polls_readable(fix.queue_descriptor, -1));
  warren_completion completion;
  assert_ok(warren_queue_next(fix.queue, &completion));
  return completion;
}

int completion_of(uint64_t tag) {
  const warren_completion completion = next_completion();
  assert_int_equal(completion.tag, tag);
  return completion.error;
}

const char* pattern(void) {
  // A prime number of bytes, repeated.
  enum { period = 65521 };
  static char* bytes;
  if (bytes != NULL) return bytes;
  bytes = malloc(MORE_THAN_FITS + period);
  uint32_t number = 1;
  for (size_t i = 0; i < period; ++i) {
    number = number * 69069 + 1;
    bytes[i] = (char)(number >> 24);
  }
  for (size_t i = period; i < MORE_THAN_FITS; i += period) memcpy(bytes + i, bytes, period);
  return bytes;
}

void write_text(warren_handle stream, const char* text) {
  assert_ok(warren_write(stream, text, strlen(text), NULL, NULL));
}

void expect_text(warren_handle stream, const char* text) {
  char buffer[64] = "";
  for (size_t total = 0, size; total < strlen(text); total += size) {
    assert_ok(warren_read(stream, buffer + total, strlen(text) - total, &size, NULL));
    assert_true(size > 0);
  }
  assert_string_equal(buffer, text);
}

int read_pattern(warren_handle stream, size_t* total) {
  static char buffer[1 << 18];
  size_t size;
  for (*total = 0;; *total += size) {
    const int code = warren_read(stream, buffer, sizeof buffer, &size, NULL);
    if (code != WARREN_OK || size == 0) return code;
    assert_true(memcmp(buffer, pattern() + *total, size) == 0);
  }
}

int read_end(warren_handle stream) {
  char byte;
  size_t size;
  const int code = warren_read(stream, &byte, 1, &size, NULL);
  assert_int_equal(size, 0);
  return code;
}

static void* run_background(void* argument) {
  struct Background* job = argument;
  job->result = job->call(job);
  return NULL;
}

void start_background(struct Background* job) {
  pattern();
  assert_int_equal(pthread_create(&job->thread, NULL, run_background, job), 0);
}

int finish_background(struct Background* job) {
  assert_int_equal(pthread_join(job->thread, NULL), 0);
  return job->result;
}

void make_scratch(void) { make_temporary_folder(scratch); }

const char* in_scratch(const char* name) {
  static char paths[4][192];
  static unsigned turn;
  char* path = paths[turn++ % 4];
  assert_in_range(snprintf(path, sizeof paths[0], "%s/%s", scratch, name), 1, sizeof paths[0] - 1);
  return path;
}

static void remove_tree(const char* path) {
  DIR* folder = opendir(path);
  // NOLINTNEXTLINE(concurrency-mt-unsafe): no other thread has this listing
  for (const struct dirent* entry; folder != NULL && (entry = readdir(folder)) != NULL;) {
    char child[512];
    if (strcmp(entry->d_name, ".") != 0 && strcmp(entry->d_name, "..") != 0 &&
        snprintf(child, sizeof child, "%s/%s", path, entry->d_name) > 0)
      remove_tree(child);
  }
  if (folder != NULL) closedir(folder);
  remove_file_or_folder(path);
}

void remove_scratch(void) { remove_tree(scratch); }
