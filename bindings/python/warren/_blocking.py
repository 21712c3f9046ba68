"""Runs the library's two calls that cannot take a queue."""

import asyncio
import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import TypeVar

T = TypeVar("T")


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
        threading.Thread(target=run, name="warren", daemon=True).start()
        return await asyncio.wrap_future(result)
    except BaseException:
        result.add_done_callback(lambda done: done.exception() or discard(done.result()))
        raise
