"""The node, through which a program does everything."""

import asyncio
import ctypes
import functools
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Self

from . import _arguments as arguments, _c, _files
from ._arguments import Data, Path, array, optional, text
from ._blocking import in_thread
from ._c import lib
from ._connection import P
from ._core import Core
from ._errors import RECORD_NOT_FOUND, check, closed
from ._events import Events
from ._files import IfExists, Receiver, Transfer
from ._messages import DatagramSocket, Subscription
from ._queue import Function
from ._requests import RequestListener
from ._server import Callback, Server, start_callback
from ._streams import DEFAULT_LIMIT, Invitation, Listener, Stream, open_stream


@dataclass(frozen=True)
class Status:
    joined: bool
    """Others can reach the node, as far as it knows."""
    address: str | None
    """The `HOST:PORT` at which strangers reach it."""
    local_address: str
    """The `ADDRESS:PORT` to which it is bound."""


class Node:
    """A peer of a network. Use it with `async with`, on one event loop.

    Leaving the block closes the node. After an exception, only streams whose writer was closed or
    has written EOF are delivered. After a cancellation or Ctrl-C, the node is aborted.
    """

    def __init__(self, *, bootstrap: Iterable[str] = (), listen: str | None = None,
                 state: Path | None = None, seed: Data | None = None, network: str | None = None,
                 network_secret: str | None = None, difficulty: int | None = None,
                 light: bool = False, port_mapping: bool = True, lan_discovery: bool = True,
                 allow: Iterable[str] | None = None, mainline: Iterable[str] | None = None,
                 proxy: str | None = None, outage_timeout: float | None = None) -> None:
        """The options are those of `warren_options`, but a `difficulty` of 0 means none."""
        secret = optional(arguments.data, "seed", seed)
        if secret is not None and len(secret) != _c.SEED_SIZE:
            raise ValueError(f"seed must have {_c.SEED_SIZE} bytes")
        self._options: _c.Options | None = _c.Options(
            bootstrap=array(text, "bootstrap", bootstrap), listen=optional(text, "listen", listen),
            state=None if state is None else arguments.path("state", state), seed=secret,
            network=optional(text, "network", network),
            network_secret=optional(text, "network_secret", network_secret),
            difficulty=arguments.difficulty(difficulty), light=bool(light),
            no_port_mapping=not port_mapping, no_lan_discovery=not lan_discovery,
            allow=array(text, "allow", allow), mainline=array(text, "mainline", mainline),
            proxy=optional(text, "proxy", proxy),
            outage_timeout_s=arguments.seconds("outage_timeout", outage_timeout))
        self._opened: Core | None = None
        self._closed = False
        self._id = ""

    async def open(self) -> None:
        """Makes or loads the identity, and binds the port. `async with` calls this."""
        options, self._options = self._options, None
        if options is None or self._closed:
            raise RuntimeError("a node can be opened only once")
        node = _c.Handle()
        try:
            await in_thread(lambda: check(lib.warren_node_open(options, node)),
                            discard=lambda _: lib.warren_abort(node))
            core = Core(node.value)
        except BaseException:
            self._options = options
            raise
        if self._closed:
            core.abort()
            raise closed("node")
        self._opened = core
        self._id = self._status().id.decode()

    async def close(self) -> None:
        """Ends the streams, and delivers what they hold while that makes progress.

        A stream is cut off instead if its callback of `start_server` still runs and has not
        finished it. Cancelling aborts the node.
        """
        await self._close(end_streams=True)

    def abort(self) -> None:
        """Closes at once. What is unsent is lost, and the peers read an error."""
        self._closed = True
        if self._opened:
            self._opened.abort()

    async def __aenter__(self) -> Self:
        await self.open()
        return self

    async def __aexit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        if isinstance(error, (asyncio.CancelledError, KeyboardInterrupt, GeneratorExit)):
            self.abort()
        else:
            await self._close(end_streams=error is None)

    @property
    def id(self) -> str:
        if not self._id:
            raise _not_open()
        return self._id

    def status(self) -> Status:
        raw = self._status()
        return Status(bool(raw.joined), raw.address.decode() or None, raw.local_address.decode())

    def events(self) -> Events:
        return Events(self._core, self._core.open(lib.warren_events_open))

    async def join(self) -> None:
        """Waits until others can reach the node. The calls that need this do it themselves."""
        await self._core.queue.call(lib.warren_join, self._core.node)

    # Streams. `limit` is that of `asyncio.StreamReader`, and `peername` is the peer's ID.

    async def connect(self, peer: str, service: str, *, limit: int = DEFAULT_LIMIT) -> Stream:
        """As `asyncio.open_connection`."""
        return await self._open_stream(
            limit, lib.warren_connect, text("peer", peer), text("service", service))

    async def create_connection(self, protocol_factory: Callable[[], P], peer: str,
                                service: str) -> tuple[asyncio.Transport, P]:
        """As the event loop's `create_connection`."""
        connection = await self._core.connect(
            lib.warren_connect, self._core.node, text("peer", peer), text("service", service))
        return await connection.attach(protocol_factory, may_end=True)

    async def listen(self, service: str, *, limit: int = DEFAULT_LIMIT) -> Listener:
        arguments.check_limit(limit)
        handle = await self._offer(lib.warren_listen, text("service", service))
        return Listener(self._core, handle, limit)

    async def start_server(self, callback: Callback, service: str, *,
                           limit: int = DEFAULT_LIMIT) -> Server:
        """As `asyncio.start_server`."""
        arguments.check_callable("callback", callback)
        arguments.check_limit(limit)
        serve = functools.partial(start_callback, self._core, callback, limit)
        handle = await self._offer(lib.warren_listen, text("service", service))
        return Server(self._core, handle, serve)

    async def create_server(self, protocol_factory: Callable[[], asyncio.BaseProtocol],
                            service: str) -> Server:
        """As the event loop's `create_server`."""
        arguments.check_callable("protocol_factory", protocol_factory)
        handle = await self._offer(lib.warren_listen, text("service", service))
        return Server(self._core, handle,
                      lambda connection: connection.attach(protocol_factory, may_end=True))

    # Pairing codes

    async def invite(self, *, lifetime: float | None = None,
                     limit: int = DEFAULT_LIMIT) -> Invitation:
        """Makes a code that one node can redeem, by default for 15 minutes."""
        arguments.check_limit(limit)
        code = _c.Code()
        handle = await self._core.queue.make(
            lib.warren_invite, self._core.node, arguments.seconds("lifetime", lifetime), code)
        return Invitation(self._core, handle, limit, code.value.decode())

    async def redeem(self, code: str, *, limit: int = DEFAULT_LIMIT) -> Stream:
        """A stream to the node that made the code."""
        return await self._open_stream(limit, lib.warren_redeem, text("code", code))

    # Datagrams, requests, and publish and subscribe

    async def datagrams(self, service: str) -> DatagramSocket:
        handle = await self._offer(lib.warren_datagrams_open, text("service", service))
        return DatagramSocket(self._core, handle)

    async def listen_for_requests(self, service: str) -> RequestListener:
        handle = await self._offer(lib.warren_listen_for_requests, text("service", service))
        return RequestListener(self._core, handle)

    async def request(self, peer: str, service: str, data: Data) -> bytes:
        """One signed message and its signed answer, of up to 800 bytes each."""
        data = arguments.data("data", data)
        answer, size = ctypes.create_string_buffer(_c.MAX_REQUEST), ctypes.c_size_t()
        await self._core.queue.call(
            lib.warren_request, self._core.node, text("peer", peer), text("service", service),
            data, len(data), answer, len(answer), size)
        return answer.raw[:size.value]

    async def subscribe(self, topic: str) -> Subscription:
        return Subscription(self._core, await self._core.queue.make(
            lib.warren_subscribe, self._core.node, text("topic", topic)))

    # Records

    async def put_record(self, name: str, value: Data, *, lifetime: float | None = None) -> None:
        """Signs up to 1,000 bytes, and renews them while the node runs. They then last a day."""
        value = arguments.data("value", value)
        await self._core.queue.call(lib.warren_record_put, self._core.node, text("name", name),
                                    value, len(value), arguments.seconds("lifetime", lifetime))

    async def get_record(self, owner: str, name: str) -> bytes | None:
        """The newest value, or None if there is none."""
        value, size = ctypes.create_string_buffer(_c.MAX_RECORD), ctypes.c_size_t()
        missing = await self._core.queue.call(
            lib.warren_record_get, self._core.node, text("owner", owner), text("name", name),
            value, len(value), size, allow=[RECORD_NOT_FOUND])
        return None if missing else value.raw[:size.value]

    # Files

    async def send_files(self, peer: str, paths: Iterable[Path]) -> Transfer:
        """Returns once the receiver has the files and folders safely. Sending again resumes."""
        return await _files.send(self._core, peer, paths)

    async def receive_files(self, folder: Path, *, allow: Iterable[str] | None = None,
                            allow_anyone: bool = False, if_exists: IfExists = "fail",
                            max_size: int | None = None) -> Receiver:
        """Stores what the IDs in `allow` send. `max_size` is that of one transfer, in bytes."""
        options = _files.receiver_options(allow, allow_anyone, if_exists, max_size)
        return Receiver(self._core, await self._offer(
            lib.warren_receiver_open, arguments.path("folder", folder), options))

    @property
    def _core(self) -> Core:
        if self._opened is None:
            raise _not_open()
        return self._opened

    def _status(self) -> _c.Status:
        status = _c.Status()
        check(lib.warren_node_status(self._core.node, status))
        return status

    async def _close(self, *, end_streams: bool) -> None:
        self._closed = True
        if self._opened:
            await self._opened.close(end_streams=end_streams)

    async def _open_stream(self, limit: int, function: Function, *names: bytes) -> Stream:
        arguments.check_limit(limit)
        connection = await self._core.connect(function, self._core.node, *names)
        return await open_stream(connection, limit, may_end=True)

    async def _offer(self, function: Function, *settings: object) -> int:
        """Opens something that others call, and joins so that they can."""
        handle = self._core.open(function, *settings)
        try:
            await self.join()
        except BaseException:
            lib.warren_close(handle, None)
            raise
        return handle


def _not_open() -> RuntimeError:
    return RuntimeError("the node is not open: use `async with`, or await its `open()`")
