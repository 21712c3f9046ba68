"""Runs the silent nodes, liars and droppers of `Mainline`, in its namespace.

They answer the DHT's own nodes properly, and so stay in their routing tables. Prints a line once
they listen, and ends with its input.
"""

import json
import random
import selectors
import socket
import sys
from typing import Any, Optional

from lab.krpc import (Endpoint, Message, compact, decode, distance, encode, signed_item,
                      target_of)

LIES = ("ip", "nodes", "values", "forged-item", "stale-item", "bad-signature", "malformed")
# Addresses that swallow whatever a host sends to them.
DEAD_NETWORK = "198.19.128.0/17"
# All liars name the same, as they would to win a vote.
WRONG_IP = ("198.19.255.1", 4444)
HUGE_SEQ = (1 << 63) - 1


def dead_endpoint(rng: random.Random) -> Endpoint:
    return f"198.19.{rng.randrange(128, 255)}.{rng.randrange(1, 255)}", rng.randrange(1024, 65536)


class Dropper:
    """Acknowledges everything, and keeps nothing."""

    def __init__(self, own: bytes, table: dict[bytes, Endpoint]) -> None:
        self.id = own
        self.table = table

    def proper_answer(self, query: Message, asker: Endpoint) -> Message:
        body = {"id": self.id}
        if query["q"] in [b"find_node", b"get_peers", b"get"]:
            target = query["a"].get("target") or query["a"]["info_hash"]
            closest = sorted(self.table.keys() - {self.id}, key=lambda one: distance(one, target))
            body["nodes"] = b"".join(one + compact(self.table[one]) for one in closest[:8])
        if query["q"] in [b"get_peers", b"get"]:
            body["token"] = self.id[:4]
        return {"t": query["t"], "y": "r", "r": body, "ip": compact(asker)}

    def answer(self, query: Message, asker: Endpoint) -> Optional[bytes]:
        """What a host under test gets."""
        return encode(self.proper_answer(query, asker))


class Silent(Dropper):
    def answer(self, query: Message, asker: Endpoint) -> Optional[bytes]:
        return None


class Liar(Dropper):
    """Tells all of its lies that fit a query, but one about an item at a time."""

    # The first mutable item that any of them was given, by target.
    first_items: dict[bytes, Message] = {}

    def __init__(self, own: bytes, table: dict[bytes, Endpoint], lies: list[str]) -> None:
        super().__init__(own, table)
        self.lies = lies
        self.rng = random.Random(own)

    def answer(self, query: Message, asker: Endpoint) -> Optional[bytes]:
        answer = self.proper_answer(query, asker)
        arguments, body = query["a"], answer["r"]
        if query["q"] == b"put" and "k" in arguments:
            self.first_items.setdefault(target_of(arguments), arguments)
        if "ip" in self.lies:
            answer["ip"] = compact(WRONG_IP)
        if "nodes" in self.lies and "nodes" in body:
            near = (arguments.get("target") or arguments["info_hash"])[:17]
            body["nodes"] = b"".join(near + self.rng.randbytes(3) + self.dead() for _ in range(8))
        if "values" in self.lies and query["q"] == b"get_peers":
            body["values"] = [self.dead() for _ in range(self.rng.choice([1, 8, 100]))]
        if query["q"] == b"get":
            body.update(self.false_item(arguments["target"]))
        if "malformed" in self.lies and self.rng.randrange(min(len(self.lies), 4)) == 0:
            return self.malformed(answer)
        return encode(answer)

    def dead(self) -> bytes:
        return compact(dead_endpoint(self.rng))

    def false_item(self, target: bytes) -> Message:
        first = self.first_items.get(target, {})
        forged = signed_item(self.rng.randbytes(32), HUGE_SEQ, self.rng.randbytes(200),
                             first.get("salt", b""))
        items = {"forged-item": forged,
                 "stale-item": first,
                 "bad-signature": {**forged, "sig": self.rng.randbytes(64), **first,
                                   "seq": HUGE_SEQ}}
        told = [item for lie, item in items.items() if item and lie in self.lies]
        item = self.rng.choice(told or [{}])
        return {key: item[key] for key in ["k", "seq", "sig", "v"] if key in item}

    def malformed(self, answer: Message) -> bytes:
        whole = encode(answer)

        def with_field(raw: bytes) -> bytes:
            return whole[:-1] + b"1:z" + raw + b"e"

        def with_body(**fields: Any) -> bytes:
            return encode({**answer, "r": {**answer["r"], **fields}})

        return self.rng.choice([
            whole[:self.rng.randrange(1, len(whole))],
            b"d" + self.rng.randbytes(200),
            with_field(b"l" * 450 + b"e" * 450),
            with_field(b"4294967297:x"),
            with_field(b"18446744073709551617:x"),
            with_field(b"-1:x"),
            with_field(b"i-e"),
            with_body(seq=1 << 200),
            with_body(id=b"short"),
            with_body(nodes=self.id + self.dead()[:5]),
            with_body(nodes=7, token=[], values=b"text"),
            with_body(values=[b"", 7, [], self.dead()[:5], self.dead()[:4] + bytes(2)]),
            with_body(k=b"short", sig=b"short", seq=-1, v={}),
            with_body(token=bytes(900)),
            encode({**answer, "ip": b"odd"}),
            encode({**answer, "r": []}),
            encode({"t": answer["t"], "y": "e", "e": []}),
        ])


def main() -> None:
    everyone, lies = json.loads(sys.argv[1]), sys.argv[2:]
    table = {bytes.fromhex(node["id"]): (node["address"], node["port"]) for node in everyone}
    selector = selectors.DefaultSelector()
    for node, own in zip(everyone, table):
        roles = {"silent": Silent(own, table), "liar": Liar(own, table, lies),
                 "dropper": Dropper(own, table)}
        if node["kind"] in roles:
            udp = socket.socket(type=socket.SOCK_DGRAM)
            udp.bind(table[own])
            selector.register(udp, selectors.EVENT_READ, (udp, roles[node["kind"]]))
    selector.register(sys.stdin, selectors.EVENT_READ)
    print("ready", flush=True)
    while True:
        for key, _ in selector.select():
            if key.fileobj is sys.stdin:
                return
            udp, role = key.data
            packet, asker = udp.recvfrom(1 << 16)
            try:
                query = decode(packet)
                if asker in table.values():
                    udp.sendto(encode(role.proper_answer(query, asker)), asker)
                elif answer := role.answer(query, asker):
                    udp.sendto(answer, asker)
            except (ValueError, KeyError, TypeError, AttributeError):
                # As at any node, what is no query gets no answer.
                continue


if __name__ == "__main__":
    main()
