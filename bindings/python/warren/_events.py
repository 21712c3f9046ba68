"""Changes in a node's state and its peers."""

from dataclasses import dataclass
from typing import Literal, get_args

from . import _c
from ._errors import exception
from ._resource import IterableSource

_Kind = Literal["online", "offline", "peer_connected", "path_changed", "peer_disconnected"]
_KINDS: dict[int, _Kind] = dict(enumerate(get_args(_Kind), start=1))


@dataclass(frozen=True)
class Event:
    kind: _Kind
    """Later releases may add kinds."""
    peer: str | None = None
    """None if the event is about the node itself."""
    direct: bool = False
    """Whether the path to the peer needs no relay."""
    error: Exception | None = None
    """Why the peer disconnected."""


class Events(IterableSource[Event]):
    """A node's events, which begin with its present state."""

    _noun = "source of events"

    async def receive(self) -> Event:
        """The next event. Cancelling loses nothing."""
        return await self._take()

    async def _fetch(self) -> Event:
        event = _c.Event()
        # A newer library may have more kinds.
        while event.kind not in _KINDS:
            await self._core.queue.call(_c.lib.warren_events_next, self._open_handle(), event)
        return Event(_KINDS[event.kind], event.peer.decode() or None, bool(event.direct),
                     exception(event.error) if event.error else None)
