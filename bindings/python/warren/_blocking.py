"""Runs the library's two calls that cannot take a queue."""

import asyncio
import signal
import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import TypeVar

T = TypeVar("T")

# A fault must reach its handler in the thread that caused it.
_FAULTS = {signal.SIGBUS, signal.SIGFPE, signal.SIGILL, signal.SIGSEGV}


def _start_without_signals(thread: threading.Thread) -> None:
    """Python handles signals in the main thread, which sleeps on if another thread takes one."""
    before = signal.pthread_sigmask(signal.SIG_BLOCK, ())
    try:
        signal.pthread_sigmask(signal.SIG_BLOCK, signal.valid_signals() - _FAULTS)
        thread.start()
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


async def in_thread(work: Callable[[], T], discard: Callable[[T], object] = lambda _: None) -> T:
    """Cancelling returns at once, and `discard` later gets what `work` has made.

    The thread is a daemon and not an executor's, for which Ctrl-C would have to wait.
    """
    result: Future[T] = Future()
    result.set_running_or_notify_cancel()

    def run() -> None:
        try:
            result.set_result(work())
        except Exception as error:
            result.set_exception(error)

    try:
        _start_without_signals(threading.Thread(target=run, name="warren", daemon=True))
        return await asyncio.wrap_future(result)
    except BaseException:
        result.add_done_callback(lambda done: done.exception() or discard(done.result()))
        raise
