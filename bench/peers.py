"""Warren and its peers side by side in one lab: medians of several runs, and their ratios."""

import argparse
import filecmp
import json
import os
import shutil
import statistics
import time
from pathlib import Path
from typing import Callable, Iterator

import versions
from lab.network import UNPACKED, Host
from lab.vpn import iperf_rate
from report import megabytes, row, table
from support.programs import Process, until
from testbed import PEERS, Bench, Link, Result, medians, pin, result_of

Row = list[str]
GIB = 1 << 30


def cpu_seconds(process: Process) -> float:
    return int(Path(f"/proc/{process.popen.pid}/schedstat").read_text().split()[0]) / 1e9


def resident_bytes(process: Process) -> int:
    pages = int(Path(f"/proc/{process.popen.pid}/statm").read_text().split()[1])
    return pages * os.sysconf("SC_PAGE_SIZE")


def bulk(bench: Bench, peer: str, **settings: object) -> Result:
    return result_of(bench.perf(bench.client, "bulk", id=peer, **settings))


def tcp_rate(bench: Bench) -> float:
    return iperf_rate(bench.client, bench.server, bench.server.address, "--congestion=cubic",
                      "--time=3")


def hyperdht(bench: Bench, host: Host, mode: str, *keys: str) -> Process:
    return host.start("node", PEERS / "hyperdht.js", mode, bench.lab.routers[0].address, *keys)


def start_hyperdht(bench: Bench) -> list[str]:
    """Five public nodes like Warren's. Returns the keys of two servers."""
    hyperdht(bench, bench.lab.routers[0], "bootstrap").line()
    for router in bench.lab.routers[1:]:
        hyperdht(bench, router, "serve").line()
    return [hyperdht(bench, bench.server, "serve").event()["id"] for _ in range(2)]


def sample_quic_rate(bench: Bench) -> Callable[[], float]:
    key, certificate = bench.lab.fresh("key"), bench.lab.fresh("certificate")
    bench.server.shell(f"openssl req -x509 -newkey ed25519 -nodes -subj /CN=lab -keyout {key} "
                       f"-out {certificate} 2>/dev/null")
    sample = bench.lab.sample(GIB // 2)
    where = [bench.server.address, "4433"]
    bench.server.start(UNPACKED / "usr/sbin/gtlsserver", "-q", "-d", bench.lab.path, *where, key,
                       certificate)
    until(lambda: ":4433" in bench.server.shell("ss -uln"), "ngtcp2's sample listens")

    def measure() -> float:
        start, before = time.monotonic(), bench.client.bytes_moved()
        bench.client.start(UNPACKED / "usr/bin/gtlsclient", "-q", "--exit-on-all-streams-close",
                           *where, f"https://lab/{sample.name}").output()
        assert bench.client.bytes_moved() - before > GIB // 2
        return GIB / 2 / (time.monotonic() - start)
    return measure


def streams(bench: Bench, runs: int) -> Iterator[Row]:
    key = start_hyperdht(bench)[0]
    peer, capped = bench.serve(), bench.serve(capped=1)
    rate = medians(
        runs, warren=lambda: bulk(bench, peer)["rate"], tcp=lambda: tcp_rate(bench),
        hyperdht=lambda: result_of(hyperdht(bench, bench.client, "bulk", key))["rate"],
        sample=sample_quic_rate(bench),
        relayed=lambda: bulk(bench, peer, strategy="relay-only")["rate"],
        capped=lambda: bulk(bench, capped, capped=1)["rate"])
    for work, ours, name, theirs in [
            ("One direct stream", "warren", "plain TCP", "tcp"),
            ("", "warren", "HyperDHT", "hyperdht"), ("", "warren", "ngtcp2's sample", "sample"),
            ("One relayed stream", "relayed", "direct", "warren"),
            ("Socket buffers of 208 KiB", "capped", "uncapped", "warren")]:
        yield [work, megabytes(rate[ours]), f"{name} {megabytes(rate[theirs])}",
               f"{rate[ours] / rate[theirs]:.2f}"]


def offloads(bench: Bench, runs: int) -> Iterator[Row]:
    """A veth passes 64 KiB as one packet and sums nothing. Many real devices do neither."""
    for host in (bench.client, bench.server, bench.lab.core):
        for device in json.loads(host.shell("ip -json link show type veth")):
            host.shell(f"ethtool -K {device['ifname']} tx off rx off tso off gso off gro off "
                       "tx-udp-segmentation off")
    peer = bench.serve()
    rate = medians(runs, warren=lambda: bulk(bench, peer)["rate"], tcp=lambda: tcp_rate(bench))
    yield ["One direct stream, with the veths' offloads off", megabytes(rate["warren"]),
           f"plain TCP {megabytes(rate['tcp'])}", f"{rate['warren'] / rate['tcp']:.2f}"]


def codes(bench: Bench, runs: int) -> Iterator[Row]:
    """From starting the receiver with the code until it exits. The sender is already waiting."""
    lab, mailbox = bench.lab, bench.lab.routers[0]
    mailbox.start("twist3", "wormhole-mailbox", f"--port=tcp:4000:interface={mailbox.address}",
                  f"--channel-db={lab.fresh('mailbox')}")
    until(lambda: ":4000" in mailbox.shell("ss -tln"), "the mailbox server listens")
    # Both of its defaults are public hosts.
    wormhole = ["wormhole", f"--relay-url=ws://{mailbox.address}:4000/v1", "--transit-helper="]

    def timed(sender: Process, start_receiver: Callable[[Path], Process], sample: Path) -> float:
        (inbox := lab.fresh("inbox")).mkdir()
        time.sleep(1)
        start = time.monotonic()
        start_receiver(inbox).output()
        seconds = time.monotonic() - start
        sender.output()
        if not filecmp.cmp(sample, inbox / sample.name, shallow=False):
            raise RuntimeError(f"{sender.command} delivered something else")
        shutil.rmtree(inbox)
        return seconds

    def by_warren(sample: Path) -> float:
        sender = bench.server.warren("send", sample)
        code = sender.line()
        return timed(sender, lambda inbox: bench.client.warren(
            "receive", "--yes", "--dir", inbox, code), sample)

    def by_wormhole(sample: Path) -> float:
        sender = bench.server.start(*wormhole, "send", "--hide-progress", sample)
        until(lambda: "wormhole receive " in sender.errors(), "wormhole has a code")
        code = sender.errors().split("code is: ")[1].split()[0]
        return timed(sender, lambda inbox: bench.client.start(
            *wormhole, "receive", "--hide-progress", "--accept-file",
            f"--output-file={inbox / sample.name}", code), sample)

    def compare(work: str, size: int) -> Row:
        (sample := lab.fresh("random")).write_bytes(os.urandom(size))
        found = medians(runs, ours=lambda: by_warren(sample), theirs=lambda: by_wormhole(sample))
        return [work, f"{found['ours']:.2f} s", f"magic-wormhole {found['theirs']:.2f} s",
                f"{found['ours'] / found['theirs']:.2f}"]

    bench.client.wrapper = bench.server.wrapper = []
    yield compare("256 MiB by a code, in /dev/shm", GIB // 4)
    bench.slow_down(Link(100, 100))
    yield compare("1 KiB by a code, at 100 ms", 1024)


def latency(bench: Bench, runs: int) -> Iterator[Row]:
    keys = start_hyperdht(bench)
    peer, second = bench.serve(), bench.serve()
    tickets = [bench.iroh(bench.server, "serve").event()["ticket"] for _ in range(2)]
    where = {"address": bench.server.address, "port": 7000}
    bench.perf(bench.server, "tcp-serve", **where).line()

    def connect_all(count: int, turn: str) -> dict[str, float]:
        return medians(
            count, warren=lambda: result_of(
                bench.perf(bench.client, "connect", fresh=peer, warm=second))[turn],
            hyperdht=lambda: result_of(hyperdht(bench, bench.client, "connect", *keys))[turn],
            iroh=lambda: result_of(bench.iroh(bench.client, "connect", *tickets))[turn])

    def connect_rows(work: str, found: dict[str, float], scale: float, unit: str) -> Iterator[Row]:
        for first, name, label in [(work, "hyperdht", "HyperDHT"),
                                   ("", "iroh", "iroh, given the address,")]:
            yield [first, f"{scale * found['warren']:.1f} {unit}",
                   f"{label} {scale * found[name]:.1f} {unit}",
                   f"{found['warren'] / found[name]:.2f}"]

    for turn in ["fresh", "warm"]:
        yield from connect_rows(f"Lookup, connect and first echoed byte, {turn}",
                                connect_all(3 * runs, turn), 1e3, "ms")
    for work in ["64-byte echo", "The same with both ends on one core"]:
        found = medians(
            runs,
            warren=lambda: result_of(bench.perf(bench.client, "echo", id=peer))["seconds"],
            tcp=lambda: result_of(bench.perf(bench.client, "tcp-echo", **where))["seconds"])
        yield [work, f"{1e6 * found['warren']:.0f} µs", f"plain TCP {1e6 * found['tcp']:.0f} µs",
               f"{found['warren'] / found['tcp']:.2f}"]
        bench.client.wrapper = bench.server.wrapper
    bench.slow_down(Link(100, 100))
    pin(bench.client, bench.server)
    yield from connect_rows("The warm connect at 100 ms", connect_all(runs, "warm"), 1 / 0.1,
                            "round trips")


def lookups(bench: Bench, runs: int) -> Iterator[Row]:
    bench.client.wrapper = []
    found = [result_of(bench.perf(bench.client, "lookups", listen=None, bootstrap=None))
             for _ in range(min(runs, 3))]
    seconds, heap = (statistics.median(run[name] for run in found) for name in ["seconds", "heap"])
    yield ["Lookup among 200 nodes, until an answer names the target", f"{1e3 * seconds:.3g} ms",
           "", ""]
    yield ["Heap for each of them", f"{heap / 1024:.3g} KiB", "", ""]


def capacity(bench: Bench, runs: int) -> Iterator[Row]:
    bench.server.wrapper = []

    def start_router() -> tuple[Process, Result]:
        router = bench.perf(bench.server, "serve", listen=None, bootstrap=None, difficulty=0)
        ready = router.event()
        return router, {"listen": None, "bootstrap": ready["address"], "difficulty": 0,
                        "id": ready["id"]}

    router, there = start_router()
    crowd = bench.perf(bench.server, "crowd", count=50_000, **there)
    crowd.line()
    empty = resident_bytes(router)
    crowd.line()
    full, busy = resident_bytes(router), cpu_seconds(router)
    answers = crowd.event()["answers"]
    yield ["50,000 attached nodes", f"{(full - empty) / 50_000:.0f} bytes each", "", ""]
    yield ["Lookups answered for them",
           f"{answers / (cpu_seconds(router) - busy):,.0f} a second per core", "", ""]

    router, there = start_router()
    empty = resident_bytes(router)
    bench.perf(bench.server, "idle-sessions", count=5000, **there).line()
    busy = cpu_seconds(router)
    time.sleep(24)
    yield ["5,000 idle sessions", f"{(resident_bytes(router) - empty) / 5000 / 1024:.0f} KiB each, "
           f"{(cpu_seconds(router) - busy) / 24:.1%} of a core", "", ""]


def neighbours(bench: Bench, runs: int) -> Iterator[Row]:
    """What a stream at full speed costs those who share its session, its node or its relay."""
    other = bench.lab.add("public")
    peer, idle = bench.serve(), bench.serve()

    def beside(load: Result, measure: Callable[[], float]) -> str:
        heavy = bench.perf(bench.client, "bulk", seconds=3, **load)
        time.sleep(0.5)
        seconds = measure()
        heavy.output()
        return f"{1e3 * seconds:.2f} ms"

    def connect() -> float:
        return float(result_of(bench.perf(other, "connect", fresh=idle, warm=peer))["warm"])

    def relayed_echo() -> float:
        echo = bench.perf(other, "echo", id=peer, strategy="relay-only")
        return float(result_of(echo)["seconds"])

    yield ["Echo beside a bulk stream of its session",
           f"{1e3 * bulk(bench, peer, echo=1)['echo']:.2f} ms", "", ""]
    yield ["Lookup and connect to a node that takes a bulk stream",
           beside({"id": peer}, connect), "", ""]
    # In a network with one router, both circuits go through that.
    founder = bench.perf(bench.lab.routers[0], "serve", bootstrap=None)
    bench.lab.env["WARREN_BOOTSTRAP"] = founder.event()["address"]
    peer = bench.perf(bench.lab.add("symmetric"), "serve").event()["id"]
    yield ["Echo through a relay that carries a bulk stream",
           beside({"id": peer, "strategy": "relay-only"}, relayed_echo), "", ""]


PARTS = [streams, offloads, codes, latency, lookups, capacity, neighbours]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=" ".join(part.__name__ for part in PARTS))
    parser.add_argument("--runs", type=int, default=5)
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - {part.__name__ for part in PARTS}:
        parser.error(f"no such part: {' '.join(sorted(unknown))}")
    versions.show({"HyperDHT": versions.npm("hyperdht"), "iroh": versions.npm("@number0/iroh"),
                   "magic-wormhole": versions.installed("magic-wormhole"),
                   "ngtcp2's sample": versions.unpacked("ngtcp2-client"),
                   "iperf3": versions.unpacked("iperf3")})
    table(["Work", "Warren", "Beside it", "Ratio"], [])
    for part in PARTS:
        if arguments.parts and part.__name__ not in arguments.parts:
            continue
        with Bench() as bench:
            pin(bench.client, bench.server)
            for cells in part(bench, arguments.runs):
                row(cells)


if __name__ == "__main__":
    main()
