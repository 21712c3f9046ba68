"""An open node: its handle, queue and connections, and how they end."""

import asyncio
import weakref

from . import _c
from ._connection import Connection
from ._errors import check, closed
from ._queue import Function, Queue

# How long closing waits for a peer that takes no more bytes, in seconds. The library reads a socket
# in large pieces, so a slow path shows its progress only now and then.
STALL_TIMEOUT = 30.0


class Core:
    def __init__(self, node: int) -> None:
        self.queue = Queue(node)
        self.closing = False
        # The running callbacks of servers, and the connection of each.
        self.handlers: dict[object, Connection] = {}
        self._node = node
        self._connections: weakref.WeakSet[Connection] = weakref.WeakSet()
        self._closed = asyncio.Event()

    @property
    def node(self) -> int:
        if self.closing:
            raise closed("node")
        return self._node

    def open(self, function: Function, *arguments: object) -> int:
        """The handle that a function makes of the node at once."""
        made = _c.Handle()
        check(function(self.node, *arguments, made))
        return made.value

    async def connect(self, function: Function, *arguments: object) -> Connection:
        """Takes a function that makes a stream."""
        return self.adopt(await self.queue.make(function, *arguments))

    def adopt(self, stream: int) -> Connection:
        if self.closing:
            _c.lib.warren_abort(stream)
            raise closed("node")
        connection = Connection(stream)
        self._connections.add(connection)
        return connection

    async def close(self, *, end_streams: bool) -> None:
        """Delivers the finished streams. The others are ended too, or else cut off."""
        if self.closing:
            await self._closed.wait()
            return
        self.closing = True
        try:
            if (task := asyncio.current_task()) in self.handlers:
                self.handlers[task].may_end = True
            connections = list(self._connections)
            for connection in connections:
                if connection.is_finished() or (end_streams and connection.may_end):
                    connection.finish()
                else:
                    connection.cut(closed("node"))
            await asyncio.gather(*map(_flush, connections))
            await self.queue.call(_c.lib.warren_close, self._node)
        except ConnectionAbortedError:
            pass  # It was aborted meanwhile.
        finally:
            self.abort()

    def abort(self) -> None:
        self.closing = True
        self.queue.close()
        for connection in list(self._connections):
            connection.cut(closed("node"))
        self._closed.set()


async def _flush(connection: Connection) -> None:
    while not connection.flushed.is_set():
        before = connection.unsent()
        try:
            async with asyncio.timeout(STALL_TIMEOUT):
                await connection.flushed.wait()
        except TimeoutError:
            if connection.unsent() >= before:
                connection.cut(closed("node"))
