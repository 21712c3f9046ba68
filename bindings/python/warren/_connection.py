"""A stream as a socket under one of asyncio's own transports."""

import asyncio
import ctypes
import errno
import fcntl
import socket
import struct
import termios
from collections.abc import Callable
from typing import Any, TypeVar, cast

from . import _c
from ._errors import check

P = TypeVar("P", bound=asyncio.BaseProtocol)


class Connection(socket.socket):
    """Its peer's name is the peer's ID, and aborting its transport cuts the stream off."""

    def __init__(self, stream: int) -> None:
        peer, descriptor = _c.Peer(), ctypes.c_int()
        try:
            check(_c.lib.warren_stream_peer(stream, peer))
            check(_c.lib.warren_stream_to_socket(stream, descriptor))
        except Exception:
            _c.lib.warren_abort(stream)
            raise
        self._peer: str = peer.id.decode()
        self._transport: asyncio.Transport | None = None
        self._ended = False
        self._failure: Exception | None = None
        # Whether closing the node may end it cleanly. Not while it waits to be accepted, nor while
        # a server's callback may be halfway through its answer.
        self.may_end = False
        # Set once the transport holds nothing more to send.
        self.flushed = asyncio.Event()
        super().__init__(fileno=descriptor.value)

    # asyncio calls these three.

    def getpeername(self) -> Any:
        return self._peer

    def shutdown(self, how: int) -> None:
        self.flushed.set()
        try:
            super().shutdown(how)
        except OSError as error:
            if error.errno == errno.ENOTCONN:
                raise ConnectionResetError(errno.ECONNRESET, "the stream was cut off") from None
            raise

    def close(self) -> None:
        self.flushed.set()
        super().close()

    async def attach(self, factory: Callable[[], P], *,
                     may_end: bool) -> tuple[asyncio.Transport, P]:
        try:
            protocol = factory()
        except BaseException:
            self._reset_on_close()
            self.close()
            raise
        starter = _Starter(lambda transport: self._start(transport, protocol, may_end))
        try:
            transport, _ = await asyncio.get_running_loop().connect_accepted_socket(
                lambda: starter, self)
        except BaseException:
            self._reset_on_close()
            raise
        return transport, protocol

    def is_finished(self) -> bool:
        """Whether the program has written all that it means to."""
        return self._ended or (self._transport is not None and self._transport.is_closing())

    def unsent(self) -> int:
        if self._transport is None or self.fileno() < 0:
            return 0
        in_kernel: int = struct.unpack("i", fcntl.ioctl(self, termios.TIOCOUTQ, bytes(4)))[0]
        return self._transport.get_write_buffer_size() + in_kernel

    def finish(self) -> None:
        """Half-closes. Closing would reset a socket that has unread bytes, and lose the unsent."""
        assert self._transport
        try:
            self._transport.write_eof()
        except OSError as error:
            self.cut(error)

    def cut(self, error: Exception) -> None:
        """The peer reads an error, and the protocol loses its connection with `error`."""
        if self._failure or self.fileno() < 0:
            return
        self._failure = error
        self._reset_on_close()
        if self._transport is not None:
            self._fail(self._transport, error)

    def _reset_on_close(self) -> None:
        if self.fileno() >= 0:
            self.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))

    def _start(self, transport: asyncio.Transport, protocol: asyncio.BaseProtocol,
               may_end: bool) -> None:
        def abort() -> None:
            # asyncio would only close the socket, and the peer would take the part for the whole.
            if not (transport.is_closing() and transport.get_write_buffer_size() == 0):
                self._reset_on_close()
                type(transport).abort(transport)

        def write_eof() -> None:
            self._ended = True
            type(transport).write_eof(transport)

        vars(transport).update(abort=abort, write_eof=write_eof)
        failure = self._failure
        self._transport, self.may_end = transport, may_end
        transport.set_protocol(protocol)
        try:
            protocol.connection_made(transport)
        except Exception as error:
            self.cut(error)
            raise
        finally:
            if failure:
                self._fail(transport, failure)

    @staticmethod
    def _fail(transport: asyncio.Transport, error: Exception) -> None:
        if not transport.is_closing() or transport.get_write_buffer_size() > 0:
            transport.set_protocol(_Failer(transport.get_protocol(), error))
            transport.abort()


class _Starter(asyncio.Protocol):
    """Gets hold of a transport before the real protocol does."""

    def __init__(self, start: Callable[[asyncio.Transport], None]) -> None:
        self._start = start

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._start(cast(asyncio.Transport, transport))


class _Failer(asyncio.Protocol):
    """Gives a protocol an error, where an aborted transport would give it a clean end."""

    def __init__(self, protocol: asyncio.BaseProtocol, error: Exception) -> None:
        self._protocol, self._error = protocol, error

    def connection_lost(self, error: Exception | None) -> None:
        self._protocol.connection_lost(error or self._error)
