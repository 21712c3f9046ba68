// Signals, `exit` and `fork`.
#include <errno.h>
#include <signal.h>
#include <spawn.h>
#include <stdlib.h>
#include <sys/wait.h>
#include <unistd.h>

#include "support.h"

extern char** environ;

static void expect_success_of(pid_t child) {
  int status;
  assert_int_equal(waitpid(child, &status, 0), child);
  assert_int_equal(status, 0);
}

TEST(no_signal_goes_to_a_node) {
  sigset_t signals, before;
  sigemptyset(&signals);
  sigaddset(&signals, SIGUSR1);
  pthread_sigmask(SIG_BLOCK, &signals, &before);
  assert_false(sigismember(&before, SIGUSR1));
  // It would end the process if a node's thread took it.
  kill(getpid(), SIGUSR1);
  assert_ok(warren_join(fix.client, NULL));
  int taken;
  assert_int_equal(sigwait(&signals, &taken), 0);
  pthread_sigmask(SIG_SETMASK, &before, NULL);
}

static int write_for_ever(struct Background* job) {
  warren_write(job->handle, pattern(), MORE_THAN_FITS, NULL, NULL);
  _exit(3);
}

int exit_with_open_nodes(const char* address, const char* peer) {
  const char* bootstrap[] = {address, NULL};
  warren_options options = loopback_options();
  options.bootstrap = bootstrap;
  warren_handle node;
  static struct Background writer = {write_for_ever};
  assert_ok(warren_node_open(&options, &node));
  assert_ok(warren_connect(node, peer, "test/1", &writer.handle, NULL));
  start_background(&writer);
  pthread_detach(writer.thread);
  expect_text(writer.handle, "go");
  return 0;
}

TEST(a_program_may_exit_during_a_call_and_its_peer_is_told) {
  char* arguments[] = {"warren_c_tests", "exit", fix.server_status.address,
                       fix.server_status.id.text, NULL};
  pid_t child;
  assert_int_equal(posix_spawn(&child, "/proc/self/exe", NULL, NULL, arguments, environ), 0);
  warren_handle events, far;
  static char buffer[1 << 16];
  size_t size;
  assert_ok(warren_events_open(fix.server, &events));
  assert_ok(warren_accept(fix.listener, &far, NULL));
  assert_ok(warren_read(far, buffer, sizeof buffer, &size, NULL));
  write_text(far, "go");
  expect_success_of(child);
  warren_event event = {sizeof event};
  do assert_ok(warren_events_next(events, &event, NULL));
  while (event.kind != WARREN_EVENT_PEER_DISCONNECTED);
  assert_code(event.error, WARREN_ERROR_CONNECTION_RESET);
}

int run_process_tests(void) {
  const struct CMUnitTest tests[] = {
      WITH_NODES(no_signal_goes_to_a_node),
      WITH_NODES(a_program_may_exit_during_a_call_and_its_peer_is_told)};
  return cmocka_run_group_tests(tests, NULL, NULL);
}

TEST(a_forked_child_has_none_of_the_handles_and_may_open_its_own) {
  const pid_t child = fork();
  if (child == 0) {
    const warren_options options = loopback_options();
    warren_handle node;
    const int works = warren_join(fix.server, NULL) == WARREN_ERROR_BAD_HANDLE &&
                      warren_close(fix.queue, NULL) == WARREN_ERROR_BAD_HANDLE &&
                      warren_node_open(&options, &node) == WARREN_OK && node > fix.queue &&
                      warren_join(node, NULL) == WARREN_OK;
    exit(!works);  // NOLINT(concurrency-mt-unsafe)
  }
  expect_success_of(child);
  warren_handle near, far;
  connect_streams(&near, &far);
}

TEST(a_forked_child_can_use_a_socket_and_sees_it_cut_off) {
  warren_handle near, far;
  int socket;
  connect_streams(&near, &far);
  assert_ok(warren_stream_to_socket(near, &socket));
  const pid_t child = fork();
  if (child == 0) {
    char byte;
    _exit(!(write(socket, "child", 5) == 5 && read(socket, &byte, 1) < 0 && errno == ECONNRESET));
  }
  close(socket);
  expect_text(far, "child");
  assert_ok(warren_abort(far));
  expect_success_of(child);
}

int run_fork_tests(void) {
  const struct CMUnitTest tests[] = {
      WITH_NODES(a_forked_child_has_none_of_the_handles_and_may_open_its_own),
      WITH_NODES(a_forked_child_can_use_a_socket_and_sees_it_cut_off)};
  return cmocka_run_group_tests(tests, NULL, NULL);
}
