"""Warren and its peers side by side in one lab: medians of several runs, and their ratios."""

import argparse
import json
import os
import shutil
import statistics
import time
from pathlib import Path
from typing import Any, Callable, Iterator

from lab.network import UNPACKED, Host, Lab
from lab.vpn import IPERF
from report import table
from support import programs
from support.programs import BIN, Process, until

Row = list[str]
Result = dict[str, Any]
HERE = Path(__file__).resolve().parent
GIB = 1 << 30


def medians(runs: int, **measures: Callable[[], Any]) -> dict[str, float]:
    """The measures take turns, so that a slow minute of the machine touches all of them."""
    samples = [{name: measure() for name, measure in measures.items()} for _ in range(runs)]
    return {name: statistics.median(one[name] for one in samples) for name in measures}


def result_of(process: Process) -> Result:
    return dict(json.loads(process.output()))


def cpu_seconds(process: Process) -> float:
    return int(Path(f"/proc/{process.popen.pid}/schedstat").read_text().split()[0]) / 1e9


def resident_bytes(process: Process) -> int:
    pages = int(Path(f"/proc/{process.popen.pid}/statm").read_text().split()[1])
    return pages * os.sysconf("SC_PAGE_SIZE")


def megabytes(rate: float) -> str:
    return f"{rate / 1e6:,.0f} MB/s" if rate >= 1e8 else f"{rate / 1e6:.1f} MB/s"


class Bench:
    """Five public nodes, a client and a server, each on a veth to the lab's router."""

    def __init__(self, runs: int) -> None:
        self.runs = runs
        self.lab = Lab(parent="/dev/shm")
        self.lab.env["NODE_PATH"] = str(BIN.parent / "peers/node_modules")
        self.client = self.lab.add("public")
        self.server = self.lab.add("public")
        # Two hosts never share a core. Left to the scheduler, plain TCP's figures have two modes.
        cores = sorted(os.sched_getaffinity(0))
        self.client.wrapper = ["taskset", "-c", str(cores[0])]
        self.server.wrapper = ["taskset", "-c", str(cores[-1])]
        self.peer = self.perf(self.server, "serve").event()["id"]
        self.server.start(IPERF, "--server", "--bind", self.server.address)
        until(lambda: ":5201" in self.server.shell("ss -tln"), "iperf3 listens")
        self._links: list[Process] = []

    def perf(self, host: Host, mode: str, **settings: object) -> Process:
        settings = {"listen": "[::]:0", "bootstrap": self.lab.env["WARREN_BOOTSTRAP"],
                    "difficulty": self.lab.env["WARREN_DIFFICULTY"], **settings}
        words = [f"{name}={value}" for name, value in settings.items() if value is not None]
        return host.start(BIN / "warren-perf", mode, *words)

    def bulk(self, **settings: object) -> Result:
        return result_of(self.perf(self.client, "bulk", **{"id": self.peer, **settings}))

    def start_tcp(self, seconds: int = 3, port: int = 5201) -> Process:
        return self.client.start(IPERF, "--client", self.server.address, f"--port={port}",
                                 "--json", "--congestion=cubic", f"--time={seconds}")

    def tcp_rate(self, seconds: int = 3) -> float:
        received = result_of(self.start_tcp(seconds))["end"]["sum_received"]
        return float(received["bits_per_second"]) / 8

    def hyperdht(self, host: Host, mode: str, *keys: str) -> Process:
        return host.start("node", HERE / "peers/hyperdht.js", mode, self.lab.routers[0].address,
                          *keys)

    def start_hyperdht(self) -> list[str]:
        """Five public nodes like Warren's. Returns the keys of two servers."""
        self.hyperdht(self.lab.routers[0], "bootstrap").line()
        for router in self.lab.routers[1:]:
            self.hyperdht(router, "serve").line()
        return [self.hyperdht(self.server, "serve").event()["id"] for _ in range(2)]

    def slow_down(self, mbit: float, rtt: float, loss: float = 0) -> None:
        """Slows the client's link, with a queue of one round trip."""
        core = self.lab.core
        for link in self._links:
            link.close()
        core.shell("while ip rule delete priority 100 2>/dev/null; do :; done")
        for number, rule in enumerate(["from", "to"], 1):
            device = f"slow{number}"
            self._links.append(self.perf(core, "slow-link", device=device, delay=rtt / 2, queue=rtt,
                                         bits_per_second=mbit * 1e6, loss=loss))
            self._links[-1].line()
            core.shell(f"ip link set {device} up txqueuelen 10000; "
                       f"ip route add default dev {device} table {number}; "
                       f"ip rule add priority 50 iif {device} lookup main || true; "
                       f"sysctl -qw net.ipv4.conf.all.rp_filter=0 "
                       f"net.ipv4.conf.{device}.rp_filter=0")
            core.shell(f"ip rule add priority 100 {rule} {self.client.address} lookup {number}")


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


def streams(bench: Bench) -> Iterator[Row]:
    key = bench.start_hyperdht()[0]
    capped = bench.perf(bench.server, "serve", capped=1).event()["id"]
    rate = medians(
        bench.runs, warren=lambda: bench.bulk()["rate"], tcp=bench.tcp_rate,
        hyperdht=lambda: result_of(bench.hyperdht(bench.client, "bulk", key))["rate"],
        sample=sample_quic_rate(bench), relayed=lambda: bench.bulk(strategy="relay-only")["rate"],
        capped=lambda: bench.bulk(id=capped, capped=1)["rate"])
    for work, ours, name, theirs in [
            ("One direct stream", "warren", "plain TCP", "tcp"),
            ("", "warren", "HyperDHT", "hyperdht"), ("", "warren", "ngtcp2's sample", "sample"),
            ("One relayed stream", "relayed", "direct", "warren"),
            ("Socket buffers of 208 KiB", "capped", "uncapped", "warren")]:
        yield [work, megabytes(rate[ours]), f"{name} {megabytes(rate[theirs])}",
               f"{rate[ours] / rate[theirs]:.2f}"]


def files(bench: Bench) -> Iterator[Row]:
    lab = bench.lab
    large, small, inbox = lab.sample(GIB), lab.fresh("small"), lab.fresh("inbox")
    for number in range(10_000):
        (small / str(number // 100)).mkdir(parents=True, exist_ok=True)
        (small / str(number // 100) / str(number)).write_bytes(os.urandom(4096))
    receiver = bench.server.warren("receive", "--dir", inbox, "--from-anyone").line()

    def send(path: Path) -> float:
        start = time.monotonic()
        bench.client.warren("send", receiver, path).output()
        seconds = time.monotonic() - start
        bench.client.shell(f"rm -r {inbox / path.name}")
        return seconds

    def tar() -> float:
        (folder := lab.fresh("tar")).mkdir()
        where = {"address": bench.server.address, "port": 7001}
        unpacker = bench.perf(bench.server, "tcp-serve", tar=folder, **where)
        unpacker.line()
        start = time.monotonic()
        bench.perf(bench.client, "tcp-send", tar=small, **where).output()
        unpacker.output()
        seconds = time.monotonic() - start
        shutil.rmtree(folder)
        return seconds

    found = medians(bench.runs, large=lambda: GIB / send(large), tcp=bench.tcp_rate,
                    small=lambda: send(small), tar=tar)
    yield ["`warren send`, 1 GiB", megabytes(found["large"]),
           f"plain TCP {megabytes(found['tcp'])}", f"{found['large'] / found['tcp']:.2f}"]
    yield ["10,000 files of 4 KiB", f"{found['small']:.2f} s", f"tar over TCP {found['tar']:.2f} s",
           f"{found['small'] / found['tar']:.2f}"]


def latency(bench: Bench) -> Iterator[Row]:
    keys = bench.start_hyperdht()
    second = bench.perf(bench.server, "serve").event()["id"]
    where = {"address": bench.server.address, "port": 7000}
    bench.perf(bench.server, "tcp-serve", **where).line()

    def connect() -> Result:
        return result_of(bench.perf(bench.client, "connect", fresh=bench.peer, warm=second))

    for turn in ["fresh", "warm"]:
        found = medians(
            3 * bench.runs, warren=lambda: connect()[turn],
            hyperdht=lambda: result_of(bench.hyperdht(bench.client, "connect", *keys))[turn])
        yield [f"Lookup, connect and first echoed byte, {turn}", f"{1e3 * found['warren']:.1f} ms",
               f"HyperDHT {1e3 * found['hyperdht']:.1f} ms",
               f"{found['warren'] / found['hyperdht']:.2f}"]
    for work in ["64-byte echo", "The same with both ends on one core"]:
        found = medians(
            bench.runs,
            warren=lambda: result_of(bench.perf(bench.client, "echo", id=bench.peer))["seconds"],
            tcp=lambda: result_of(bench.perf(bench.client, "tcp-echo", **where))["seconds"])
        yield [work, f"{1e6 * found['warren']:.0f} µs", f"plain TCP {1e6 * found['tcp']:.0f} µs",
               f"{found['warren'] / found['tcp']:.2f}"]
        bench.client.wrapper = bench.server.wrapper
    bench.slow_down(100, 0.1)
    yield ["The warm connect at 100 ms", f"{connect()['warm'] / 0.1:.1f} round trips", "", ""]


def lookups(bench: Bench) -> Iterator[Row]:
    bench.client.wrapper = []
    runs = [(result_of(bench.perf(bench.client, "lookups", listen=None, bootstrap=None)),
             result_of(bench.client.start(BIN / "opendht-lookups")))
            for _ in range(min(bench.runs, 3))]
    for work, name, scale, unit in [("Lookup among 200 nodes", "seconds", 1e3, "ms"),
                                    ("Heap for each of them", "heap", 1 / 1024, "KiB")]:
        ours, theirs = (scale * statistics.median(run[name] for run in side) for side in zip(*runs))
        yield [work, f"{ours:.3g} {unit}", f"OpenDHT {theirs:.3g} {unit}", f"{ours / theirs:.2f}"]


def capacity(bench: Bench) -> Iterator[Row]:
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


def seconds_until(rates: list[float], goal: float) -> float:
    """When the first half second at that rate ends. There is a sample every quarter second."""
    ends = (end for end in range(2, len(rates)) if statistics.mean(rates[end - 2:end]) >= goal)
    return next(ends, float("inf")) / 4


def links(bench: Bench) -> Iterator[Row]:
    link = 100e6 / 8
    bench.slow_down(100, 0.1)
    alone = bench.bulk(seconds=8, echo=1)
    yield ["100 Mbit/s at 100 ms", f"85% after {seconds_until(alone['rates'], 0.85 * link):.2f} s, "
           f"then {statistics.mean(alone['rates'][20:32]) / link:.0%}", "", ""]
    yield ["A small stream's echo beside that", f"{1e3 * alone['echo']:.0f} ms", "", ""]

    bench.slow_down(100, 0.1, loss=0.01)
    ours, theirs = bench.bulk(seconds=15)["rate"], bench.tcp_rate(15)
    yield ["That link with 1% loss", f"{ours / 1e3:.0f} KB/s", f"TCP CUBIC {theirs / 1e3:.0f} KB/s",
           f"{ours / theirs:.2f}"]


def sharing(bench: Bench) -> Iterator[Row]:
    """CUBIC takes minutes to even out what slow start has left, so a second TCP is the control."""
    seconds = 200
    programs.PATIENCE = 2 * seconds
    bench.slow_down(100, 0.1)
    bench.server.start(IPERF, "--server", "--bind", bench.server.address, "--port=5202")

    def tcp_rates(flow: Process) -> list[float]:
        return [one["sum"]["bits_per_second"] / 8 for one in result_of(flow)["intervals"]]

    def warren_rates() -> list[float]:
        quarters = bench.bulk(seconds=seconds)["rates"]
        return [statistics.mean(quarters[at:at + 4]) for at in range(0, len(quarters), 4)]

    for name, late in [("Warren", warren_rates),
                       ("A second TCP", lambda: tcp_rates(bench.start_tcp(seconds, 5202)))]:
        first = bench.start_tcp(seconds + 2)
        time.sleep(2)
        rates = late(), tcp_rates(first)[2:]
        for start, end in [(10, 30), (120, seconds)]:
            ours, theirs = (statistics.mean(one[start:end]) for one in rates)
            yield [f"{name} joins TCP on that link, seconds {start} to {end}", megabytes(ours),
                   f"TCP CUBIC {megabytes(theirs)}", f"{ours / theirs:.2f}"]


def upgrade(bench: Bench) -> Iterator[Row]:
    for router in bench.lab.routers:
        router.shell("tc qdisc add dev wan root tbf rate 5mbit burst 16k latency 50ms")
    bench.slow_down(100, 0.04)
    runs = (bench.bulk(strategy="relay-then-direct", seconds=9)["rates"] for _ in range(20))
    times = [seconds_until(rates[20:], 0.85 * 100e6 / 8) for rates in runs]
    yield ["From a 5 Mbit/s relay to 100 Mbit/s direct, at 40 ms",
           f"85% after {statistics.median(times):.2f} s, at worst {max(times):.2f} s", "", ""]


def neighbours(bench: Bench) -> Iterator[Row]:
    """What a stream at full speed costs those who share its session, its node or its relay."""
    other = bench.lab.add("public")
    idle = bench.perf(bench.server, "serve").event()["id"]

    def beside(load: Result, measure: Callable[[], float]) -> str:
        heavy = bench.perf(bench.client, "bulk", seconds=3, **load)
        time.sleep(0.5)
        seconds = measure()
        heavy.output()
        return f"{1e3 * seconds:.2f} ms"

    def connect() -> float:
        return float(result_of(bench.perf(other, "connect", fresh=idle, warm=bench.peer))["warm"])

    def relayed_echo() -> float:
        echo = bench.perf(other, "echo", id=bench.peer, strategy="relay-only")
        return float(result_of(echo)["seconds"])

    yield ["Echo beside a bulk stream of its session",
           f"{1e3 * bench.bulk(echo=1)['echo']:.2f} ms", "", ""]
    yield ["Lookup and connect to a node that takes a bulk stream",
           beside({"id": bench.peer}, connect), "", ""]
    # In a network with one router, both circuits go through that.
    founder = bench.perf(bench.lab.routers[0], "serve", bootstrap=None)
    bench.lab.env["WARREN_BOOTSTRAP"] = founder.event()["address"]
    bench.peer = bench.perf(bench.lab.add("symmetric"), "serve").event()["id"]
    yield ["Echo through a relay that carries a bulk stream",
           beside({"id": bench.peer, "strategy": "relay-only"}, relayed_echo), "", ""]


PARTS = [streams, files, latency, lookups, capacity, links, sharing, upgrade, neighbours]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=" ".join(part.__name__ for part in PARTS))
    parser.add_argument("--runs", type=int, default=5)
    arguments = parser.parse_args()
    table(["Work", "Warren", "Beside it", "Ratio"], [])
    for part in PARTS:
        if arguments.parts and part.__name__ not in arguments.parts:
            continue
        bench = Bench(arguments.runs)
        try:
            for row in part(bench):
                print("| " + " | ".join(row) + " |", flush=True)
        finally:
            bench.lab.close()


if __name__ == "__main__":
    main()
