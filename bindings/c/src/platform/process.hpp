// Threads, signals and `fork` in a process that belongs to somebody else.
#pragma once

#include <functional>
#include <memory>
#include <thread>

namespace warren::c {

/// The program's signals are never delivered to this thread, or to those that it starts.
std::thread start_thread_without_signals(std::function<void()> body);

void call_in_forked_children(void (*function)());

/// The process's one `State`. It is never destroyed, since threads may use it during `exit`. A
/// forked child has none of the threads that it describes, and starts with a new one.
template <class State>
State& process_state() {
  static State* const state = [] {
    call_in_forked_children([] { std::construct_at(&process_state<State>()); });
    return new State;
  }();
  return *state;
}

/// Puts off `pthread_cancel` for a scope: a node may be writing to the thread's stack.
class DeferThreadCancellation {
 public:
  DeferThreadCancellation();
  DeferThreadCancellation(const DeferThreadCancellation&) = delete;
  DeferThreadCancellation& operator=(const DeferThreadCancellation&) = delete;
  ~DeferThreadCancellation();

 private:
  int before_ = 0;
};

}  // namespace warren::c
