/* Preloaded, it makes SIGSTOP and SIGCONT look like an hour of suspend: CLOCK_BOOTTIME jumps, and
 * the timers that the kernel holds stay as they were. */
#include <signal.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

static volatile sig_atomic_t seconds_asleep;

static void wake(int number) {
  (void)number;
  seconds_asleep += 3600;
}

__attribute__((constructor)) static void install(void) { signal(SIGCONT, wake); }

int clock_gettime(clockid_t clock, struct timespec* time) {
  const int status = (int)syscall(SYS_clock_gettime, clock, time);
  if (status == 0 && clock == CLOCK_BOOTTIME) time->tv_sec += seconds_asleep;
  return status;
}
