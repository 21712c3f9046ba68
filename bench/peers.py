"""Warren and its peers side by side in one lab: medians of several runs, and their ratios."""

import argparse
import os
import statistics
import time
from pathlib import Path
from typing import Callable, Iterator

from lab.network import UNPACKED, Host
from lab.vpn import iperf_rate
from report import megabytes, row, table
from support.programs import BIN, Process, until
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


def latency(bench: Bench, runs: int) -> Iterator[Row]:
    keys = start_hyperdht(bench)
    peer, second = bench.serve(), bench.serve()
    where = {"address": bench.server.address, "port": 7000}
    bench.perf(bench.server, "tcp-serve", **where).line()

    def connect() -> Result:
        return result_of(bench.perf(bench.client, "connect", fresh=peer, warm=second))

    for turn in ["fresh", "warm"]:
        found = medians(
            3 * runs, warren=lambda: connect()[turn],
            hyperdht=lambda: result_of(hyperdht(bench, bench.client, "connect", *keys))[turn])
        yield [f"Lookup, connect and first echoed byte, {turn}", f"{1e3 * found['warren']:.1f} ms",
               f"HyperDHT {1e3 * found['hyperdht']:.1f} ms",
               f"{found['warren'] / found['hyperdht']:.2f}"]
    for work in ["64-byte echo", "The same with both ends on one core"]:
        found = medians(
            runs,
            warren=lambda: result_of(bench.perf(bench.client, "echo", id=peer))["seconds"],
            tcp=lambda: result_of(bench.perf(bench.client, "tcp-echo", **where))["seconds"])
        yield [work, f"{1e6 * found['warren']:.0f} µs", f"plain TCP {1e6 * found['tcp']:.0f} µs",
               f"{found['warren'] / found['tcp']:.2f}"]
        bench.client.wrapper = bench.server.wrapper
    bench.slow_down(Link(100, 100))
    yield ["The warm connect at 100 ms", f"{connect()['warm'] / 0.1:.1f} round trips", "", ""]


def lookups(bench: Bench, runs: int) -> Iterator[Row]:
    bench.client.wrapper = []
    found = [(result_of(bench.perf(bench.client, "lookups", listen=None, bootstrap=None)),
              result_of(bench.client.start(BIN / "opendht-lookups")))
             for _ in range(min(runs, 3))]
    for work, name, scale, unit in [("Lookup among 200 nodes", "seconds", 1e3, "ms"),
                                    ("Heap for each of them", "heap", 1 / 1024, "KiB")]:
        ours, theirs = (scale * statistics.median(run[name] for run in side)
                        for side in zip(*found))
        yield [work, f"{ours:.3g} {unit}", f"OpenDHT {theirs:.3g} {unit}", f"{ours / theirs:.2f}"]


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


PARTS = [streams, latency, lookups, capacity, neighbours]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=" ".join(part.__name__ for part in PARTS))
    parser.add_argument("--runs", type=int, default=5)
    arguments = parser.parse_args()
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
