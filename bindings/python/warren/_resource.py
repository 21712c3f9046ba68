"""What the things that a node hands out have in common."""

import asyncio
from abc import ABC, abstractmethod
from typing import Generic, Self, TypeVar

from ._c import lib
from ._core import Core
from ._errors import closed

T = TypeVar("T")


class Resource:
    """It lasts until it or its node is closed. `with` and `async with` both close it."""

    _noun = "resource"

    def __init__(self, core: Core, handle: int) -> None:
        self._core = core
        self._handle = handle
        self._closed = False

    def close(self) -> None:
        """Calls that wait on it, and later ones, raise `ConnectionAbortedError`."""
        if not self._closed:
            self._closed = True
            lib.warren_close(self._handle, None)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *exception: object) -> None:
        self.close()

    def _is_open(self) -> bool:
        return not (self._closed or self._core.closing)

    def _open_handle(self) -> int:
        if not self._is_open():
            raise closed("node" if self._core.closing else self._noun)
        return self._handle


class Source(Resource, ABC, Generic[T]):
    """Items arrive here. A cancelled caller leaves its call under way, for the next to take."""

    def __init__(self, core: Core, handle: int) -> None:
        super().__init__(core, handle)
        self._turn = asyncio.Lock()
        self._call: asyncio.Task[T] | None = None

    def close(self) -> None:
        super().close()
        if (call := self._call) and call.done():
            self._settle(call)

    @abstractmethod
    async def _fetch(self) -> T:
        """Takes one item from the library."""

    def _discard(self, item: T) -> None:
        """Ends an item that nobody will take."""

    async def _take(self) -> T:
        async with self._turn:
            self._open_handle()
            if self._call is None or self._call.cancelled():
                self._call = asyncio.create_task(self._fetch())
                self._call.add_done_callback(self._settle)
            call = self._call
            if not call.done():
                await asyncio.wait([call])
            self._open_handle()
            self._call = None
            return call.result()

    def _settle(self, call: asyncio.Task[T]) -> None:
        # Asking for the exception also keeps asyncio from logging it.
        if not call.cancelled() and not call.exception() and self._closed and call is self._call:
            self._call = None
            self._discard(call.result())


class IterableSource(Source[T]):
    """`async for` takes its items, until it or its node is closed."""

    def __aiter__(self) -> Self:
        return self

    async def __anext__(self) -> T:
        try:
            return await self._take()
        except ConnectionAbortedError:
            if self._is_open():
                raise
            raise StopAsyncIteration from None
