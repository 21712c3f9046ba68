// Runs one group of tests, or one test of it, or all the groups that suit a sanitizer.
#include <string.h>

#include "support.h"

static const struct {
  const char* name;
  int (*run)(void);
  int by_default;
} groups[] = {
    {"nodes", run_node_tests, 1},      {"handles", run_handle_tests, 1},
    {"streams", run_stream_tests, 1},  {"queues", run_queue_tests, 1},
    {"sockets", run_socket_tests, 1},  {"messages", run_message_tests, 1},
    {"files", run_file_tests, 1},
#ifdef __linux__
    {"process", run_process_tests, 1}, {"fork", run_fork_tests, 0},
    {"limits", run_limit_tests, 0},
#endif
};

int main(int count, char** arguments) {
#ifdef __linux__
  if (count == 4 && strcmp(arguments[1], "exit") == 0)
    return exit_with_open_nodes(arguments[2], arguments[3]);
#endif
  if (count > 2) cmocka_set_test_filter(arguments[2]);
  int ran = 0;
  int failed = 0;
  for (size_t i = 0; i < sizeof groups / sizeof groups[0]; ++i) {
    if (count > 1 ? strcmp(arguments[1], groups[i].name) != 0 : !groups[i].by_default) continue;
    ++ran;
    failed |= groups[i].run() != 0;
  }
  return ran == 0 || failed;
}
