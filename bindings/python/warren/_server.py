"""Servers, which give each stream of a service to a callback or a protocol."""

import asyncio
import inspect
from collections.abc import Awaitable, Callable
from typing import Any

from . import _c
from ._connection import Connection
from ._core import Core
from ._resource import Resource
from ._streams import open_stream

Callback = Callable[[asyncio.StreamReader, asyncio.StreamWriter], Awaitable[object] | None]
# In seconds, as in asyncio. Accepting fails when the process is out of descriptors.
_ACCEPT_RETRY_DELAY = 1.0


class Server(Resource):
    """It serves from its making. Closing it leaves its streams open, as with asyncio's."""

    _noun = "server"

    def __init__(self, core: Core, handle: int,
                 serve: Callable[[Connection], Awaitable[object]]) -> None:
        super().__init__(core, handle)
        self._task = asyncio.create_task(self._accept(serve))

    async def wait_closed(self) -> None:
        """Waits until the server or its node is closed."""
        await asyncio.wait([self._task])

    async def serve_forever(self) -> None:
        """As `wait_closed`, but cancelling closes the server."""
        with self:
            await self.wait_closed()

    async def _accept(self, serve: Callable[[Connection], Awaitable[object]]) -> None:
        while self._is_open():
            try:
                connection = await self._core.connect(_c.lib.warren_accept, self._handle)
            except OSError as error:
                if self._is_open():
                    _report("a Warren server cannot accept a stream", error)
                    await asyncio.sleep(_ACCEPT_RETRY_DELAY)
                continue
            try:
                await serve(connection)
            except Exception as error:
                _report("a Warren server's protocol factory failed", error)


async def start_callback(core: Core, callback: Callback, limit: int,
                         connection: Connection) -> None:
    """Runs it as a task. If it fails or is cancelled, a stream that it has not finished is cut."""
    reader, writer = await open_stream(connection, limit, may_end=False)

    async def run() -> None:
        if inspect.isawaitable(result := callback(reader, writer)):
            await result
        connection.may_end = True

    def on_done(task: asyncio.Task[Any]) -> None:
        del core.handlers[task]
        error = None if task.cancelled() else task.exception()
        if (error or task.cancelled()) and not connection.is_finished():
            writer.transport.abort()
        # Any peer can cut its stream off, and must not fill the log by that.
        cut_off = isinstance(error, ConnectionError) and reader.exception()
        if isinstance(error, Exception) and not cut_off:
            _report("a Warren server's callback failed", error)

    task = asyncio.create_task(run())
    core.handlers[task] = connection
    task.add_done_callback(on_done)


def _report(message: str, error: Exception) -> None:
    asyncio.get_running_loop().call_exception_handler({"message": message, "exception": error})
