"""What the tests of the package share: a network on loopback, in this process."""

import asyncio
import contextlib
import gc
import tempfile
import unittest
from collections.abc import Awaitable, Callable
from pathlib import Path
from typing import Any, TypeVar

import warren

T = TypeVar("T")
Stream = tuple[asyncio.StreamReader, asyncio.StreamWriter]


class NodeCase(unittest.IsolatedAsyncioTestCase):
    """Ann founds the network, and Bob joins it. Whatever asyncio would log fails the test."""

    async def asyncSetUp(self) -> None:
        loop = asyncio.get_running_loop()
        loop.set_debug(False)
        self.logged: list[dict[str, Any]] = []
        loop.set_exception_handler(lambda _, context: self.logged.append(context))
        self.addAsyncCleanup(self._assert_nothing_was_logged)
        self.folder = Path(self.enterContext(tempfile.TemporaryDirectory(prefix="warren-")))
        self.bootstrap: list[str] = []
        self.ann = await self.open_node()
        await self.ann.join()
        self.bootstrap = [self.ann.status().local_address]
        self.bob = await self.open_node(light=True)

    async def _assert_nothing_was_logged(self) -> None:
        await asyncio.sleep(0)
        gc.collect()
        self.assertEqual(self.logged, [])

    def node(self, **options: Any) -> warren.Node:
        options = {"listen": "127.0.0.1:0", "bootstrap": self.bootstrap, "difficulty": 0, **options}
        return warren.Node(**options)

    async def open_node(self, **options: Any) -> warren.Node:
        node = self.node(**options)
        self.addCleanup(node.abort)
        await node.open()
        return node

    async def streams(self, caller: warren.Node) -> tuple[Stream, Stream]:
        """The caller's end and Ann's."""
        with await self.ann.listen("test/1") as listener:
            return await caller.connect(self.ann.id, "test/1"), await listener.accept()


async def cancel_after(turns: int, call: Awaitable[T]) -> list[T]:
    """Cancels it after so many turns of the event loop. Returns its result, if it had one."""
    task = asyncio.ensure_future(call)
    for _ in range(turns):
        await asyncio.sleep(0)
    task.cancel()
    with contextlib.suppress(asyncio.CancelledError):
        return [await task]
    return []


async def take_while_cancelling(count: int, take: Callable[[], Awaitable[T]]) -> list[T]:
    """Cancels at each step of a call in turn. The last item comes, unless one was lost."""
    items: list[T] = []
    while len(items) < count:
        for turns in range(1, 12):
            if len(items) < count:
                items += await cancel_after(turns, take())
        await asyncio.sleep(0.001)
    return items
