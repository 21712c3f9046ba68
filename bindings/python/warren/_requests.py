"""The answering side of requests."""

import weakref

from . import _arguments as arguments, _c
from ._errors import check
from ._messages import MessageSource


class Request:
    """One signed message, which waits 10 s for its answer. Dropping it refuses it."""

    def __init__(self, handle: int, peer: str, data: bytes) -> None:
        self.peer = peer
        self.data = data
        self._handle = handle
        self._close = weakref.finalize(self, _c.lib.warren_close, handle, None)
        self._close.atexit = False

    def reply(self, data: arguments.Data) -> None:
        """Up to 800 bytes."""
        if not self._close.alive:
            raise RuntimeError("the request has had its answer")
        data = arguments.data("data", data)
        check(_c.lib.warren_reply(self._handle, data, len(data)))
        self._close.detach()

    def refuse(self) -> None:
        """The caller gets `ConnectionRefusedError`. After `reply` it does nothing."""
        self._close()


class RequestListener(MessageSource[Request]):
    """The requests that others make of one service."""

    _noun = "listener"
    _max_size = _c.MAX_REQUEST

    async def accept(self) -> Request:
        """The next request. Cancelling loses nothing."""
        return await self._take()

    async def _fetch(self) -> Request:
        message, data = await self._receive()
        return Request(message.request, message.peer.decode(), data)

    def _discard(self, item: Request) -> None:
        item.refuse()
