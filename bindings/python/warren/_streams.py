"""Streams as asyncio's readers and writers, and the two things that accept them."""

import asyncio
import logging

from . import _c
from ._connection import Connection
from ._core import Core
from ._errors import BOOTSTRAP_FAILED, NO_DIRECT_PATH
from ._resource import IterableSource, Source

Stream = tuple[asyncio.StreamReader, asyncio.StreamWriter]
# As asyncio's.
DEFAULT_LIMIT = 64 << 10


async def open_stream(connection: Connection, limit: int, *, may_end: bool) -> Stream:
    reader = asyncio.StreamReader(limit)
    transport, protocol = await connection.attach(lambda: asyncio.StreamReaderProtocol(reader),
                                                  may_end=may_end)
    return reader, asyncio.StreamWriter(transport, protocol, reader, asyncio.get_running_loop())


class _Acceptor(Source[Stream]):
    def __init__(self, core: Core, handle: int, limit: int) -> None:
        super().__init__(core, handle)
        self._limit = limit
        self._latest: Connection | None = None

    async def _open(self, stream: int) -> Stream:
        self._latest = self._core.adopt(stream)
        return await open_stream(self._latest, self._limit, may_end=False)

    async def _take(self) -> Stream:
        stream = await super()._take()
        assert self._latest
        self._latest.may_end, self._latest = True, None
        return stream

    def _discard(self, item: Stream) -> None:
        item[1].transport.abort()


class Listener(_Acceptor, IterableSource[Stream]):
    """The streams that others open to one service."""

    _noun = "listener"

    async def accept(self) -> Stream:
        """The next reader and writer. Cancelling loses nothing."""
        return await self._take()

    async def _fetch(self) -> Stream:
        stream = await self._core.queue.make(_c.lib.warren_accept, self._open_handle())
        return await self._open(stream)


class Invitation(_Acceptor):
    """A pairing code that one node can redeem. Closing it withdraws the code."""

    _noun = "invitation"

    def __init__(self, core: Core, handle: int, limit: int, code: str) -> None:
        super().__init__(core, handle, limit)
        self.code = code

    async def accept(self) -> Stream:
        """Waits for the redeemer, or raises `TimeoutError` once the code has expired.

        Trouble that the code outlasts is logged as a warning. Cancelling loses nothing.
        """
        stream = await self._take()
        self.close()
        return stream

    async def _fetch(self) -> Stream:
        stream = _c.Handle()
        while warning := await self._core.queue.call(
                _c.lib.warren_accept, self._open_handle(), stream, makes=stream,
                allow=(BOOTSTRAP_FAILED, NO_DIRECT_PATH)):
            logging.getLogger("warren").warning("the code still holds: %s", warning)
        return await self._open(stream.value)
