"""The lab that the benchmarks on real sockets share, and its slow link."""

import json
import os
import statistics
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Callable, Optional

from lab.network import Host, Lab
from support.programs import BIN, Process, Word

Result = dict[str, Any]
PEERS = Path(__file__).resolve().with_name("peers")
NODE_MODULES = BIN.parent / "peers/node_modules"
# Several times what the longest and fastest link holds. Linux's default sends 4 MiB a round trip.
TCP_BUFFER = 512 << 20


def medians(runs: int, **measures: Callable[[], Any]) -> dict[str, float]:
    """The measures take turns, so that a slow minute of the machine touches all of them."""
    samples = [{name: measure() for name, measure in measures.items()} for _ in range(runs)]
    return {name: statistics.median(one[name] for one in samples) for name in measures}


def result_of(process: Process) -> Result:
    return dict(json.loads(process.output()))


def pin(one: Host, other: Host) -> None:
    """Gives each host a core. Left to the scheduler, plain TCP's figures have two modes."""
    cores = sorted(os.sched_getaffinity(0))
    one.wrapper = ["taskset", "-c", str(cores[0])]
    other.wrapper = ["taskset", "-c", str(cores[-1])]


@dataclass(frozen=True)
class Link:
    """Loss and jitter apply to each direction. Jitter adds from nothing to that much delay."""

    mbit: float
    rtt_ms: float
    loss_percent: float = 0
    jitter_ms: float = 0
    # By default one round trip, and at least 16 packets.
    queue_ms: Optional[float] = None
    reorder: bool = False

    @property
    def rate(self) -> float:
        """In bytes a second, headers included."""
        return self.mbit * 1e6 / 8

    @property
    def queue_seconds(self) -> float:
        if self.queue_ms is not None:
            return self.queue_ms / 1e3
        return max(self.rtt_ms / 1e3, 16 * 1500 / self.rate)

    def __str__(self) -> str:
        return ", ".join(filter(None, [
            f"{self.mbit / 1e3:g} Gbit/s" if self.mbit >= 1e3 else f"{self.mbit:g} Mbit/s",
            f"{self.rtt_ms:g} ms",
            f"{self.loss_percent:g}% loss" if self.loss_percent else "",
            f"{self.jitter_ms:g} ms jitter" if self.jitter_ms else "",
            "reordering" if self.reorder and self.jitter_ms else "",
            f"{self.queue_ms:g} ms queue" if self.queue_ms else ""]))


class Bench:
    """Five public nodes, a client and a server, each on a veth to the lab's router."""

    def __init__(self) -> None:
        self.lab = Lab(parent="/dev/shm")
        self.lab.env["NODE_PATH"] = str(NODE_MODULES)
        self.client = self.lab.add("public")
        self.server = self.lab.add("public")
        self._lines: list[Process] = []

    def __enter__(self) -> "Bench":
        return self

    def __exit__(self, *_: object) -> None:
        self.lab.close()

    def words(self, **settings: object) -> list[str]:
        """The arguments of a measuring program, for a node of this lab's network."""
        settings = {"listen": "[::]:0", "bootstrap": self.lab.env["WARREN_BOOTSTRAP"],
                    "difficulty": self.lab.env["WARREN_DIFFICULTY"], **settings}
        return [f"{name}={value}" for name, value in settings.items() if value is not None]

    def perf(self, host: Host, mode: str, **settings: object) -> Process:
        return host.start(BIN / "warren-perf", mode, *self.words(**settings))

    def serve(self, **settings: object) -> str:
        """Starts a node on the server that swallows and echoes streams. Returns its ID."""
        return str(self.perf(self.server, "serve", **settings).event()["id"])

    def iroh(self, host: Host, mode: str, *words: Word) -> Process:
        return host.start("node", PEERS / "iroh.js", mode, host.address, *words)

    def slow_down(self, link: Link, seed: int = 0) -> None:
        """Puts the client behind that link, which starts empty, and sizes TCP's buffers for it."""
        core = self.lab.core
        for line in self._lines:
            line.close()
        self._lines.clear()
        core.shell("while ip rule delete priority 100 2>/dev/null; do :; done")
        for number, rule in enumerate(["from", "to"], 1):
            device = f"slow{number}"
            self._lines.append(self.perf(
                core, "slow-link", device=device, bits_per_second=8 * link.rate,
                delay=link.rtt_ms / 2e3, jitter=link.jitter_ms / 1e3, reorder=int(link.reorder),
                loss=link.loss_percent / 100, queue=link.queue_seconds,
                seed=(2 * seed + number) % 256))
            self._lines[-1].line()
            core.shell(f"ip link set {device} up txqueuelen 10000; "
                       f"ip route add default dev {device} table {number}; "
                       f"ip rule add priority 50 iif {device} lookup main || true; "
                       f"sysctl -qw net.ipv4.conf.all.rp_filter=0 "
                       f"net.ipv4.conf.{device}.rp_filter=0; "
                       f"ip rule add priority 100 {rule} {self.client.address} lookup {number}")
        for host in (self.client, self.server):
            host.shell(f"sysctl -qw net.ipv4.tcp_rmem='4096 131072 {TCP_BUFFER}' "
                       f"net.ipv4.tcp_wmem='4096 16384 {TCP_BUFFER}' "
                       "net.ipv4.tcp_no_metrics_save=1")

    def overruns(self) -> int:
        """Packets lost beyond the link's own, because the delay line was too slow to read them."""
        devices = json.loads(self.lab.core.shell("ip -json -stats link show type tun"))
        return sum(int(device["stats64"]["tx"]["dropped"]) for device in devices)
