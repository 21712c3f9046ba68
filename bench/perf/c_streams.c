// The modes `serve` and `bulk` of warren-perf, on the C interface.
// With `socket=1` the bytes go through warren_stream_to_socket.
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <time.h>
#include <unistd.h>

#include <warren/warren.h>

static char chunk[256 << 10];
static char** settings;

static void require(int holds, const char* otherwise) {
  if (holds) return;
  (void)fprintf(stderr, "warren-perf-c: %s\n", otherwise);
  _exit(1);
}

static void check(int error) {
  if (error != WARREN_OK) require(0, warren_last_error());
}

/// From the command line's `name=value` words, or null.
static const char* text(const char* name) {
  const size_t size = strlen(name);
  for (char** word = settings; *word; ++word) {
    if (strncmp(*word, name, size) == 0 && (*word)[size] == '=') return *word + size + 1;
  }
  return NULL;
}

static double number(const char* name) { return text(name) ? strtod(text(name), NULL) : 0; }

static double now(void) {
  struct timespec time;
  clock_gettime(CLOCK_MONOTONIC, &time);
  return (double)time.tv_sec + (double)time.tv_nsec / 1e9;
}

/// A stream, or the socket that it has become.
typedef struct Channel {
  warren_handle stream;
  int socket;
} Channel;

static Channel channel_of(warren_handle stream) {
  Channel channel = {stream, -1};
  if (number("socket") != 0) check(warren_stream_to_socket(stream, &channel.socket));
  return channel;
}

static size_t read_some(Channel channel, char* buffer, size_t capacity) {
  if (channel.socket >= 0) {
    const ssize_t size = read(channel.socket, buffer, capacity);
    require(size >= 0, "cannot read the socket");
    return size;
  }
  size_t size = 0;
  check(warren_read(channel.stream, buffer, capacity, &size, NULL));
  return size;
}

static void write_all(Channel channel, const char* data, size_t size) {
  if (channel.socket >= 0) {
    require(write(channel.socket, data, size) == (ssize_t)size, "cannot write the socket");
  } else {
    check(warren_write(channel.stream, data, size, NULL, NULL));
  }
}

static void finish_writing(Channel channel) {
  if (channel.socket >= 0) {
    require(shutdown(channel.socket, SHUT_WR) == 0, "cannot shut the socket down");
  } else {
    check(warren_shutdown(channel.stream));
  }
}

static void release(Channel channel) {
  if (channel.socket >= 0) {
    close(channel.socket);
  } else {
    check(warren_close(channel.stream, NULL));
  }
}

/// Answers the end of each stream with the count of its bytes.
static void serve(warren_handle node) {
  warren_handle listener, stream;
  warren_status status = {sizeof status};
  check(warren_listen(node, "bulk", &listener));
  check(warren_join(node, NULL));
  check(warren_node_status(node, &status));
  printf("{\"id\": \"%s\"}\n", status.id.text);
  (void)fflush(stdout);
  for (;;) {
    check(warren_accept(listener, &stream, NULL));
    const Channel channel = channel_of(stream);
    size_t bytes = 0;
    for (size_t size; (size = read_some(channel, chunk, sizeof chunk)) > 0;) bytes += size;
    write_all(channel, chunk, snprintf(chunk, sizeof chunk, "%zu", bytes));
    release(channel);
  }
}

static void bulk(warren_handle node) {
  warren_handle stream;
  check(warren_connect(node, text("id"), "bulk", &stream, NULL));
  const Channel channel = channel_of(stream);
  // Untouched pages are all one page of zeros, which would be faster to copy than C++'s buffer.
  memset(chunk, 1, sizeof chunk);
  const double seconds = number("seconds"), start = now();
  size_t bytes = 0;
  for (; now() - start < seconds; bytes += sizeof chunk) write_all(channel, chunk, sizeof chunk);
  finish_writing(channel);
  char answer[32] = {0};
  for (size_t size = 0, more = 1; more > 0; size += more)
    more = read_some(channel, answer + size, sizeof answer - 1 - size);
  require(strtoull(answer, NULL, 10) == bytes, "the server counted other bytes");
  printf("{\"rate\": %.0f}\n", (double)bytes / (now() - start));
  release(channel);
}

int main(int count, char** words) {
  const int serving = count > 1 && strcmp(words[1], "serve") == 0;
  require(serving || (count > 1 && strcmp(words[1], "bulk") == 0), "run this through ./dev bench");
  settings = words + 2;
  const char* bootstrap[] = {text("bootstrap"), NULL};
  warren_options options = {sizeof options, .bootstrap = bootstrap, .light = !serving};
  options.listen = text("listen") ? text("listen") : "127.0.0.1:0";
  options.difficulty = (int)number("difficulty");
  warren_handle node;
  check(warren_node_open(&options, &node));
  (serving ? serve : bulk)(node);
  check(warren_close(node, NULL));
  return 0;
}
