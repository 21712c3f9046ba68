"""Checks and converts arguments. ctypes alone would cut a text at a NUL, and wrap a number."""

import math
import operator
import os
from collections.abc import Callable, Iterable
from ctypes import Array, c_char_p
from typing import TypeVar

T = TypeVar("T")
Data = bytes | bytearray | memoryview
Path = str | os.PathLike[str]


def _terminable(name: str, value: bytes) -> bytes:
    if b"\0" in value:
        raise ValueError(f"{name} must not contain a NUL character")
    return value


def text(name: str, value: str) -> bytes:
    if not isinstance(value, str):
        raise TypeError(f"{name} must be a str, not {type(value).__name__}")
    return _terminable(name, value.encode())


def path(name: str, value: Path) -> bytes:
    return _terminable(name, os.fsencode(value))


def optional(convert: Callable[[str, T], bytes], name: str, value: T | None) -> bytes | None:
    return None if value is None else convert(name, value)


def array(convert: Callable[[str, T], bytes], name: str,
          values: Iterable[T] | None) -> "Array[c_char_p] | None":
    """Ends with a null pointer."""
    if values is None:
        return None
    if isinstance(values, (str, bytes, os.PathLike)):
        raise TypeError(f"{name} must be a list, not a single {type(values).__name__}")
    items = [convert(f"an item of {name}", value) for value in values]
    return (c_char_p * (len(items) + 1))(*items)


def data(name: str, value: Data) -> bytes:
    try:
        return bytes(memoryview(value))
    except TypeError:
        raise TypeError(f"{name} must be bytes-like, not {type(value).__name__}") from None


def number(name: str, value: int, least: int, most: int) -> int:
    if not least <= operator.index(value) <= most:
        raise ValueError(f"{name} must be from {least} to {most}")
    return value


def seconds(name: str, value: float | None) -> int:
    """Rounded up. Zero stands for the library's default."""
    if value is None:
        return 0
    if not 0 < value < 1 << 32:
        raise ValueError(f"{name} must be a positive number of seconds, below 2**32")
    return math.ceil(value)


def difficulty(value: int | None) -> int:
    """The library takes zero for its default, and -1 for none."""
    return 0 if value is None else number("difficulty", value, 0, 32) or -1


def check_limit(value: int) -> None:
    """Of a `StreamReader`, which would refuse it only once there is a stream to lose."""
    if value <= 0:
        raise ValueError("limit must be positive")


def check_callable(name: str, value: object) -> None:
    if not callable(value):
        raise TypeError(f"{name} must be callable, not {type(value).__name__}")
