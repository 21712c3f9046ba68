"""A slow transfer to which faults are done."""

import time
from typing import Callable

from lab.network import Host, Lab, drop
from support.programs import digest, partial_bytes, until

RATE = 2_500_000


class Transfer:
    """`warren send` between two hosts of one kind, slow enough to be in progress for a while."""

    def __init__(self, lab: Lab, kind: str, seconds: int = 4) -> None:
        self.lab = lab
        self.source = lab.add(kind)
        self.sink = lab.add(kind)
        self.source.gateways[0].shell(
            f"tc qdisc add dev wan root tbf rate {RATE}bps burst 64k latency 30ms")
        self._sample = lab.sample(RATE * seconds)
        self._inbox = lab.fresh("inbox")
        receiver = self.sink.warren("receive", "--dir", self._inbox, "--from-anyone")
        self._sender = self.source.warren("send", "--json", receiver.line(), self._sample)
        until(lambda: self.received() > RATE // 2, "the transfer runs")

    def received(self) -> int:
        done = (self._inbox / self._sample.name).exists()
        return self._sample.stat().st_size if done else partial_bytes(self._inbox)

    def relay(self) -> int:
        """The index of the public node that moves the most."""
        before = [router.bytes_moved() for router in self.lab.routers]
        self.advance(RATE // 4)
        moved = [router.bytes_moved() - was for router, was in zip(self.lab.routers, before)]
        return moved.index(max(moved))

    def advance(self, size: int) -> float:
        """Waits for so many more bytes, and returns the longest stall in seconds."""
        goal = min(self.received() + size, self._sample.stat().st_size)
        longest = 0.0
        while (have := self.received()) < goal:
            start = time.monotonic()
            until(lambda: self.received() != have, "the transfer goes on")
            longest = max(longest, time.monotonic() - start)
        return longest

    def finish(self) -> str:
        """The last path. Raises unless the file arrived intact, in one session."""
        result = self._sender.event()
        self._sender.output()
        intact = digest(self._inbox / self._sample.name) == digest(self._sample)
        if result["reused_bytes"] or not intact:
            raise RuntimeError(f"the transfer was broken off or damaged: {result}")
        return str(result["path"])


def renumber(host: Host) -> None:
    prefix = host.address.rsplit(".", 1)[0]
    host.shell(f"ip -4 address flush dev wan; ip address add {prefix}.77/24 dev wan; "
               f"ip route add default via {prefix}.1")


def remap(host: Host) -> None:
    """The NAT forgets its mappings, and gives out other ports from now on."""
    gateway = host.gateways[0]
    flags = "fully-random" if "random" in gateway.shell("nft list table inet nat") else ""
    gateway.shell("nft insert rule inet nat leave oifname wan meta l4proto udp "
                  f"masquerade to :20000-29999 {flags}; conntrack -F")


def between(one: Host, other: Host) -> list[str]:
    ends = [one.gateways[0].address, other.gateways[0].address]
    return [f"ip saddr {a} ip daddr {b}" for a, b in (ends, ends[::-1])]


def shrink(transfer: Transfer) -> None:
    # A bundle of segments counts as one long packet, so the sender must not make any.
    transfer.source.shell("ip link set wan gso_max_segs 1")
    drop(transfer.lab.core, "meta l4proto udp meta length > 1000")


def garble(transfer: Transfer) -> None:
    transfer.source.shell("ip link set wan gso_max_segs 1")
    drop(transfer.lab.core, "numgen inc mod 20 0")


# Each with the kind of NAT that gives it a path to break.
FAULTS: dict[str, tuple[str, Callable[[Transfer], object]]] = {
    "sender gets a new address": ("port-restricted", lambda t: renumber(t.source)),
    "receiver moves to another network": ("port-restricted", lambda t: t.lab.attach(
        t.lab.add("symmetric").gateways[0], t.sink, 9)),
    "sender's NAT gives a new mapping": ("port-restricted", lambda t: remap(t.source)),
    "receiver's NAT gives a new mapping": ("symmetric", lambda t: remap(t.sink)),
    "relay is killed": ("symmetric", lambda t: t.lab.nodes[t.relay()].popen.kill()),
    "relay drops everything": ("symmetric", lambda t: drop(
        t.lab.core, f"ip saddr {t.lab.routers[t.relay()].address}")),
    "direct path dies": ("port-restricted", lambda t: drop(t.lab.core, *between(t.source, t.sink))),
    "UDP is blocked": ("port-restricted", lambda t: drop(t.sink.gateways[0], "meta l4proto udp")),
    "packets over 1,000 bytes vanish": ("port-restricted", shrink),
    "5% of packets are lost": ("port-restricted", garble),
}
