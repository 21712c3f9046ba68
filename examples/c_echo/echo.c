// c_echo LISTEN BOOTSTRAP            serves, and prints its ID
// c_echo LISTEN BOOTSTRAP ID TEXT    has that server say TEXT back
#include <stdio.h>
#include <string.h>

#include <warren/warren.h>

static int fail(const char* why) {
  (void)fprintf(stderr, "%s\n", why);
  return 1;
}

static int serve(warren_handle node) {
  warren_handle listener, stream;
  warren_status status = {sizeof status};
  if (warren_listen(node, "echo/1", &listener) || warren_join(node, NULL) ||
      warren_node_status(node, &status))
    return fail(warren_last_error());
  puts(status.id.text);
  (void)fflush(stdout);
  while (warren_accept(listener, &stream, NULL) == WARREN_OK) {
    char text[1024];
    size_t size;
    if (warren_read(stream, text, sizeof text, &size, NULL) ||
        warren_write(stream, text, size, NULL, NULL))
      fail(warren_last_error());
    warren_close(stream, NULL);
  }
  return fail(warren_last_error());
}

static int call(warren_handle node, const char* server, char* text) {
  const size_t length = strlen(text);
  warren_handle stream;
  if (warren_connect(node, server, "echo/1", &stream, NULL) ||
      warren_write(stream, text, length, NULL, NULL))
    return fail(warren_last_error());
  for (size_t done = 0, size; done < length; done += size) {
    if (warren_read(stream, text + done, length - done, &size, NULL))
      return fail(warren_last_error());
    if (size == 0) return fail("the echo ended early");
  }
  puts(text);
  warren_close(stream, NULL);
  return 0;
}

int main(int argc, char** argv) {
  if (argc != 3 && argc != 5) return fail("usage: c_echo LISTEN BOOTSTRAP [ID TEXT]");
  const char* bootstrap[] = {argv[2], NULL};
  warren_options options = {sizeof options, .bootstrap = bootstrap, .listen = argv[1]};
  warren_handle node;
  if (warren_node_open(&options, &node)) return fail(warren_last_error());
  const int status = argc == 3 ? serve(node) : call(node, argv[3], argv[4]);
  warren_close(node, NULL);
  return status;
}
