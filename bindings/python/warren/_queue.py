"""Awaits the library's calls, through a completion queue that the event loop polls."""

import asyncio
import ctypes
import itertools
import weakref
from collections.abc import Callable, Container

from . import _c
from ._c import lib
from ._errors import check, closed, exception

Function = Callable[..., int]


class _Call:
    def __init__(self) -> None:
        self.done = asyncio.Event()
        self.code = 0
        self.error: Exception | None = None
        # What to end on completion, since the caller has gone.
        self.unwanted: _c.Handle | None = None

    def discard(self) -> None:
        if self.done.is_set() and not self.error and self.unwanted is not None:
            lib.warren_abort(self.unwanted)


def _release(node: int, queue: int, buffers: dict[int, object]) -> None:
    lib.warren_abort(node)
    lib.warren_close(queue, None)
    buffers.clear()


class Queue:
    """The calls of one node. It owns that node, and aborts it at the latest when Python exits."""

    def __init__(self, node: int) -> None:
        self._loop = asyncio.get_running_loop()
        handle, descriptor = _c.Handle(), ctypes.c_int()
        try:
            check(lib.warren_queue_open(handle, descriptor))
        except Exception:
            lib.warren_abort(node)
            raise
        self._handle, self._descriptor = handle.value, descriptor.value
        self._tags = itertools.count()
        self._calls: dict[int, _Call] = {}
        # The library writes to these until their completion, whatever becomes of the caller.
        self._buffers: dict[int, object] = {}
        self._release = weakref.finalize(self, _release, node, self._handle, self._buffers)
        self._loop.add_reader(self._descriptor, self._take_completions)

    async def call(self, function: Function, *arguments: object, allow: Container[int] = (),
                   makes: _c.Handle | None = None) -> Exception | None:
        """Returns an error whose code is in `allow`, and raises any other.

        `makes` is the argument that gets a new handle. If the caller is cancelled, that is ended.
        """
        if not self._release.alive:
            raise closed("node")
        if asyncio.get_running_loop() is not self._loop:
            raise RuntimeError("the node belongs to another event loop")
        tag, call = next(self._tags), _Call()
        self._calls[tag], self._buffers[tag] = call, arguments
        code = function(*arguments, _c.Wait(0, self._handle, tag))
        if code != _c.PENDING:
            del self._calls[tag], self._buffers[tag]
            check(code)
            return None
        try:
            await call.done.wait()
        except asyncio.CancelledError:
            call.unwanted = makes
            call.discard()
            lib.warren_cancel(self._handle, tag)
            # So that the same call can be made again at once.
            await call.done.wait()
            raise
        if call.error and call.code not in allow:
            raise call.error
        return call.error

    async def make(self, function: Function, *arguments: object) -> int:
        """As `call`, for a function whose last argument gets a new handle."""
        made = _c.Handle()
        await self.call(function, *arguments, made, makes=made)
        return made.value

    def close(self) -> None:
        """Aborts the node, and fails the calls that are under way."""
        if not self._release.alive:
            return
        self._loop.remove_reader(self._descriptor)
        self._release()
        for call in self._calls.values():
            call.error = closed("node")
            call.done.set()
        self._calls.clear()

    def _take_completions(self) -> None:
        completion = _c.Completion()
        while lib.warren_queue_next(self._handle, completion) == 0:
            call = self._calls.pop(completion.tag)
            call.code = completion.error
            if call.code:
                call.error = exception(call.code, lib.warren_last_error(), completion.system_error)
            del self._buffers[completion.tag]
            call.done.set()
            call.discard()
