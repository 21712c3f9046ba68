"""Identities that the program stores by itself."""

import ctypes
from dataclasses import dataclass, field

from . import _arguments as arguments, _c
from ._blocking import in_thread
from ._errors import check


@dataclass(frozen=True)
class Identity:
    id: str
    seed: bytes = field(repr=False)
    """The secret that `Node` takes."""


async def generate_identity(*, network: str | None = None, network_secret: str | None = None,
                            difficulty: int | None = None) -> Identity:
    """Makes an identity for that network, in about half a second."""
    options = _c.Options(
        network=arguments.optional(arguments.text, "network", network),
        network_secret=arguments.optional(arguments.text, "network_secret", network_secret),
        difficulty=arguments.difficulty(difficulty))
    seed, id = ctypes.create_string_buffer(_c.SEED_SIZE), _c.Id()
    await in_thread(lambda: check(_c.lib.warren_generate_identity(options, seed, id)))
    return Identity(id.value.decode(), seed.raw)
