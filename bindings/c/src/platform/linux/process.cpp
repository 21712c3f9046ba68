#include "bindings/c/src/platform/process.hpp"

#include <pthread.h>

#include <csignal>

namespace warren::c {
namespace {

class BlockSignals {
 public:
  BlockSignals() {
    sigset_t blocked;
    sigfillset(&blocked);
    // A thread's own faults cannot wait. Blocking them would only bypass a crash reporter.
    for (const int fault : {SIGSEGV, SIGBUS, SIGFPE, SIGILL}) sigdelset(&blocked, fault);
    pthread_sigmask(SIG_SETMASK, &blocked, &before_);
  }
  BlockSignals(const BlockSignals&) = delete;
  BlockSignals& operator=(const BlockSignals&) = delete;
  ~BlockSignals() { pthread_sigmask(SIG_SETMASK, &before_, nullptr); }

 private:
  sigset_t before_{};
};

}  // namespace

std::thread start_thread_without_signals(std::function<void()> body) {
  const BlockSignals inherited;
  return std::thread([body = std::move(body)] {
    pthread_setname_np(pthread_self(), "warren");
    body();
  });
}

void call_in_forked_children(void (*function)()) {
  if (pthread_atfork(nullptr, nullptr, function) != 0) throw std::bad_alloc();
}

DeferThreadCancellation::DeferThreadCancellation() {
  pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &before_);
}

DeferThreadCancellation::~DeferThreadCancellation() { pthread_setcancelstate(before_, nullptr); }

}  // namespace warren::c
