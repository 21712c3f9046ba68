"""Datagrams, and publish and subscribe."""

import ctypes
from dataclasses import dataclass
from typing import TypeVar

from . import _arguments as arguments, _c
from ._core import Core
from ._resource import IterableSource

T = TypeVar("T")


@dataclass(frozen=True)
class Message:
    peer: str
    """The sender or publisher, authenticated."""
    data: bytes
    missed: int = 0
    """Of a subscription: how many messages were dropped unread just before this one."""


class MessageSource(IterableSource[T]):
    _max_size: int

    def __init__(self, core: Core, handle: int) -> None:
        super().__init__(core, handle)
        self._buffer = ctypes.create_string_buffer(self._max_size)

    async def _receive(self) -> tuple[_c.Message, bytes]:
        message = _c.Message()
        await self._core.queue.call(_c.lib.warren_receive, self._open_handle(), self._buffer,
                                    self._max_size, message)
        return message, ctypes.string_at(self._buffer, message.size)


class _Inbox(MessageSource[Message]):
    async def receive(self) -> Message:
        """The next message. Cancelling loses nothing."""
        return await self._take()

    async def _fetch(self) -> Message:
        message, data = await self._receive()
        return Message(message.peer.decode(), data, message.missed)


class DatagramSocket(_Inbox):
    """Messages of up to 1,300 bytes, which may be lost or reordered."""

    _noun = "datagram socket"
    _max_size = _c.MAX_DATAGRAM

    async def send(self, peer: str, data: arguments.Data) -> None:
        """To the peer's socket of the same name. Connects if need be."""
        data = arguments.data("data", data)
        await self._core.queue.call(_c.lib.warren_send, self._open_handle(),
                                    arguments.text("peer", peer), data, len(data))


class Subscription(_Inbox):
    """This node's part in a topic. It receives what the other subscribers publish."""

    _noun = "subscription"
    _max_size = _c.MAX_PUBLICATION

    async def publish(self, data: arguments.Data) -> None:
        """Up to 64 KiB. Waits while the node is over its ration."""
        data = arguments.data("data", data)
        await self._core.queue.call(_c.lib.warren_publish, self._open_handle(), data, len(data))
