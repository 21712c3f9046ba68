"""<warren/warren.h>, declared for ctypes."""

import ctypes
from ctypes import POINTER, Structure, c_char, c_char_p, c_int, c_size_t, c_uint64, c_void_p
from pathlib import Path
from typing import Any

PENDING = -1
SEED_SIZE = 32
MAX_REQUEST = 800
MAX_RECORD = 1000
MAX_DATAGRAM = 1300
MAX_PUBLICATION = 65536

Handle = c_uint64
Id = c_char * 41
Code = c_char * 32
Texts = POINTER(c_char_p)


class Wait(Structure):
    _fields_ = [("timeout_ms", c_uint64), ("queue", Handle), ("tag", c_uint64)]


class Completion(Structure):
    _fields_ = [("tag", c_uint64), ("error", c_int), ("system_error", c_int)]


class Sized(Structure):
    _fields_: Any = [("struct_size", c_size_t)]

    def __init__(self, **fields: object) -> None:
        super().__init__(struct_size=ctypes.sizeof(self), **fields)


class Options(Sized):
    _fields_ = [
        ("bootstrap", Texts), ("listen", c_char_p), ("state", c_char_p), ("seed", c_char_p),
        ("network", c_char_p), ("network_secret", c_char_p), ("difficulty", c_int),
        ("light", c_int), ("no_port_mapping", c_int), ("no_lan_discovery", c_int),
        ("allow", Texts), ("mainline", Texts), ("proxy", c_char_p), ("outage_timeout_s", c_uint64)]


class Status(Sized):
    _fields_ = [("id", Id), ("joined", c_int), ("address", c_char * 64),
                ("local_address", c_char * 64)]


class Peer(Sized):
    _fields_ = [("id", Id), ("direct", c_int), ("rtt_us", c_uint64)]


class Event(Sized):
    _fields_ = [("kind", c_int), ("error", c_int), ("peer", Id), ("direct", c_int)]


class Message(Sized):
    _fields_ = [("peer", Id), ("size", c_size_t), ("request", Handle), ("missed", c_uint64)]


class ReceiverOptions(Sized):
    _fields_ = [("allow", Texts), ("allow_anyone", c_int), ("if_exists", c_int),
                ("max_size", c_uint64)]


class Transfer(Sized):
    _fields_ = [("peer", Id), ("files", c_uint64), ("bytes", c_uint64), ("skipped", c_uint64),
                ("error", c_int), ("message", c_char * 256)]


def _load() -> ctypes.CDLL:
    """A wheel has the library inside the package. Otherwise it is the system's."""
    bundled = Path(__file__).with_name("libwarren_c.so.1")
    try:
        return ctypes.CDLL(str(bundled) if bundled.exists() else bundled.name, use_errno=True)
    except OSError as error:
        raise ImportError(f"cannot load Warren's C library: {error}") from None


lib = _load()

_made, _size, _wait = POINTER(Handle), POINTER(c_size_t), POINTER(Wait)
_ARGUMENTS: dict[str, list[Any]] = {
    "error_text": [c_int],
    "last_error": [],
    "queue_open": [_made, POINTER(c_int)],
    "queue_next": [Handle, POINTER(Completion)],
    "cancel": [Handle, c_uint64],
    "close": [Handle, _wait],
    "abort": [Handle],
    "generate_identity": [POINTER(Options), c_void_p, POINTER(Id)],
    "node_open": [POINTER(Options), _made],
    "node_status": [Handle, POINTER(Status)],
    "join": [Handle, _wait],
    "events_open": [Handle, _made],
    "events_next": [Handle, POINTER(Event), _wait],
    "listen": [Handle, c_char_p, _made],
    "accept": [Handle, _made, _wait],
    "connect": [Handle, c_char_p, c_char_p, _made, _wait],
    "stream_peer": [Handle, POINTER(Peer)],
    "stream_to_socket": [Handle, POINTER(c_int)],
    "invite": [Handle, c_uint64, POINTER(Code), _made, _wait],
    "redeem": [Handle, c_char_p, _made, _wait],
    "receive": [Handle, c_void_p, c_size_t, POINTER(Message), _wait],
    "datagrams_open": [Handle, c_char_p, _made],
    "send": [Handle, c_char_p, c_void_p, c_size_t, _wait],
    "listen_for_requests": [Handle, c_char_p, _made],
    "request": [Handle, c_char_p, c_char_p, c_void_p, c_size_t, c_void_p, c_size_t, _size, _wait],
    "reply": [Handle, c_void_p, c_size_t],
    "subscribe": [Handle, c_char_p, _made, _wait],
    "publish": [Handle, c_void_p, c_size_t, _wait],
    "record_put": [Handle, c_char_p, c_void_p, c_size_t, c_uint64, _wait],
    "record_get": [Handle, c_char_p, c_char_p, c_void_p, c_size_t, _size, _wait],
    "send_files": [Handle, c_char_p, Texts, POINTER(Transfer), _wait],
    "receiver_open": [Handle, c_char_p, POINTER(ReceiverOptions), _made],
    "receiver_next": [Handle, POINTER(Transfer), _wait],
}
for _name, _types in _ARGUMENTS.items():
    getattr(lib, f"warren_{_name}").argtypes = _types
lib.warren_error_text.restype = lib.warren_last_error.restype = c_char_p
