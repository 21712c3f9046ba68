"""Sending and receiving files."""

import errno
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal, get_args

from . import _arguments as arguments, _c
from ._core import Core
from ._errors import TRANSFER_FAILED, exception
from ._resource import IterableSource

# In the order of their numbers.
IfExists = Literal["fail", "skip", "rename", "replace"]


@dataclass(frozen=True)
class Transfer:
    """A transfer that has ended."""

    peer: str
    files: int
    bytes: int
    skipped: int
    """How many items were left out."""
    error: Exception | None = None
    """Why it failed."""


class TransferError(OSError):
    """Some or all of the files could not be sent or stored."""

    transfer: Transfer
    """What did arrive."""


def _transfer(raw: _c.Transfer, peer: str, error: Exception | None) -> Transfer:
    if not (isinstance(error, OSError) and error.errno == errno.EIO):
        return Transfer(peer, raw.files, raw.bytes, raw.skipped, error)
    failure = TransferError(*error.args)
    failure.transfer = Transfer(peer, raw.files, raw.bytes, raw.skipped, failure)
    return failure.transfer


async def send(core: Core, peer: str, paths: Iterable[arguments.Path]) -> Transfer:
    raw = _c.Transfer()
    error = await core.queue.call(
        _c.lib.warren_send_files, core.node, arguments.text("peer", peer),
        arguments.array(arguments.path, "paths", paths), raw, allow=[TRANSFER_FAILED])
    transfer = _transfer(raw, raw.peer.decode() or peer, error)
    if transfer.error:
        raise transfer.error
    return transfer


def receiver_options(allow: Iterable[str] | None, allow_anyone: bool, if_exists: IfExists,
                     max_size: int | None) -> _c.ReceiverOptions:
    if (allow is not None) == bool(allow_anyone):
        raise ValueError("give either allow or allow_anyone=True")
    choices = get_args(IfExists)
    if if_exists not in choices:
        raise ValueError(f"if_exists must be one of {', '.join(choices)}")
    return _c.ReceiverOptions(
        allow=arguments.array(arguments.text, "allow", allow), allow_anyone=bool(allow_anyone),
        if_exists=choices.index(if_exists),
        max_size=0 if max_size is None else arguments.number("max_size", max_size, 1, 2**64 - 1))


class Receiver(IterableSource[Transfer]):
    """Stores what is sent to the node, whether or not anyone waits for it."""

    _noun = "receiver"

    async def receive(self) -> Transfer:
        """The next transfer to end, even if it failed. Cancelling loses nothing."""
        return await self._take()

    async def _fetch(self) -> Transfer:
        raw = _c.Transfer()
        await self._core.queue.call(_c.lib.warren_receiver_next, self._open_handle(), raw)
        error = exception(raw.error, raw.message) if raw.error else None
        return _transfer(raw, raw.peer.decode(), error)
