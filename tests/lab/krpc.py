"""The Mainline DHT's messages (BEP 5, 42, 43 and 44), and a client that asks one node at a time."""

import ctypes
import hashlib
import itertools
import random
import socket
from typing import Any

Endpoint = tuple[str, int]
# Keys are text, and all other strings are bytes.
Message = dict[str, Any]


def encode(value: Any) -> bytes:
    if isinstance(value, int):
        return b"i%de" % value
    if isinstance(value, str):
        return encode(value.encode("latin-1"))
    if isinstance(value, bytes):
        return b"%d:%s" % (len(value), value)
    if isinstance(value, dict):
        return b"d%se" % b"".join(encode(key) + encode(value[key]) for key in sorted(value))
    return b"l%se" % b"".join(map(encode, value))


def _decode(data: bytes, at: int) -> tuple[Any, int]:
    kind = data[at:at + 1]
    if kind == b"i":
        end = data.index(b"e", at)
        return int(data[at + 1:end]), end + 1
    if kind in (b"l", b"d"):
        items = []
        at += 1
        while data[at:at + 1] != b"e":
            item, at = _decode(data, at)
            items.append(item)
        if kind == b"l":
            return items, at + 1
        if len(items) % 2 or not all(isinstance(key, bytes) for key in items[::2]):
            raise ValueError("not a dictionary")
        return {key.decode("latin-1"): item for key, item in zip(items[::2], items[1::2])}, at + 1
    start = data.index(b":", at) + 1
    if not data[at:start - 1].isdigit():
        raise ValueError("not a length")
    end = start + int(data[at:start - 1])
    return data[start:end], end


def decode(data: bytes) -> Message:
    """Raises ValueError for anything but one whole dictionary."""
    try:
        message, end = _decode(data, 0)
    except RecursionError as error:
        raise ValueError("nested too deeply") from error
    if end != len(data) or not isinstance(message, dict):
        raise ValueError("not a message")
    return message


def compact(endpoint: Endpoint) -> bytes:
    return socket.inet_aton(endpoint[0]) + endpoint[1].to_bytes(2, "big")


def expand(peer: bytes) -> Endpoint:
    return socket.inet_ntoa(peer[:4]), int.from_bytes(peer[4:], "big")


def contacts(nodes: bytes) -> dict[bytes, Endpoint]:
    return {nodes[at:at + 20]: expand(nodes[at + 20:at + 26]) for at in range(0, len(nodes), 26)}


def distance(one: bytes, other: bytes) -> int:
    return int.from_bytes(one, "big") ^ int.from_bytes(other, "big")


def _crc32c(data: bytes) -> int:
    crc = 0xffffffff
    for byte in data:
        crc ^= byte
        for _ in range(8):
            crc = crc >> 1 ^ (0x82f63b78 if crc & 1 else 0)
    return crc ^ 0xffffffff


def secure_id(address: str, rng: random.Random) -> bytes:
    """A node ID that BEP 42 allows at that address."""
    bits = rng.getrandbits(160)
    masked = int.from_bytes(socket.inet_aton(address), "big") & 0x030f3fff | (bits & 7) << 29
    prefix = _crc32c(masked.to_bytes(4, "big")) >> 11
    return (prefix << 139 | bits & (1 << 139) - 1).to_bytes(20, "big")


def signed_item(seed: bytes, seq: int, value: Any, salt: bytes = b"") -> Message:
    """The arguments of a mutable item's `put`, under the Ed25519 key of a 32-byte seed."""
    assert len(seed) == 32
    sodium = ctypes.CDLL("libsodium.so")
    public, secret, signature = (ctypes.create_string_buffer(size) for size in [32, 64, 64])
    item = {"seq": seq, "v": value, **({"salt": salt} if salt else {})}
    signed = encode(item)[1:-1]
    sodium.crypto_sign_seed_keypair(public, secret, seed)
    sodium.crypto_sign_detached(signature, None, signed, ctypes.c_ulonglong(len(signed)), secret)
    return {**item, "k": public.raw, "sig": signature.raw}


def target_of(item: Message) -> bytes:
    named = item["k"] + item.get("salt", b"") if "k" in item else encode(item["v"])
    return hashlib.sha1(named).digest()


class Client:
    """A read-only node. It repeats nothing, so the socket's timeout ends a query that is lost."""

    def __init__(self, udp: socket.socket) -> None:
        self.udp = udp
        self.id = hashlib.sha1(compact(udp.getsockname())).digest()
        self._transactions = itertools.count(1)

    def send(self, node: Endpoint, method: str, **arguments: Any) -> bytes:
        """Returns the transaction ID."""
        transaction = next(self._transactions).to_bytes(2, "big")
        self.udp.sendto(encode({"t": transaction, "y": "q", "q": method, "ro": 1,
                                "a": {"id": self.id, **arguments}}), node)
        return transaction

    def query(self, node: Endpoint, method: str, **arguments: Any) -> Message:
        """The whole answer, which may be an error."""
        transaction = self.send(node, method, **arguments)
        while True:
            answer = decode(self.udp.recv(1 << 16))
            if answer["y"] != b"q" and answer["t"] == transaction:
                return answer

    def announce(self, node: Endpoint, info_hash: bytes, **arguments: Any) -> Message:
        token = self.query(node, "get_peers", info_hash=info_hash)["r"]["token"]
        return self.query(node, "announce_peer", info_hash=info_hash, token=token, **arguments)

    def put(self, node: Endpoint, item: Message) -> Message:
        token = self.query(node, "get", target=target_of(item))["r"]["token"]
        return self.query(node, "put", token=token, **item)
