"""Floods a node on loopback, and shows its memory and what is left for honest peers."""

import socket
import statistics
import time
from pathlib import Path

from report import table
from support.programs import BIN, Process, Workspace

SECONDS = 15
# Packets a second, addresses, whether they show their cookies, and rounds.
JUNK = [(20_000, 100_000, False, 9), (50_000, 100_000, False, 3), (100_000, 100_000, False, 3),
        (20_000, 1000, True, 3), (20_000, 20_000, True, 3)]


def peak_mib(process: Process) -> float:
    lines = Path(f"/proc/{process.popen.pid}/status").read_text().splitlines()
    return int(next(line for line in lines if line.startswith("VmHWM")).split()[1]) / 1024


def connects(work: Workspace, victim: dict[str, str], flooder: Process) -> list[str]:
    """How many strangers connect until the flood ends, and their median time."""
    tries = []
    while flooder.popen.poll() is None:
        tries.append(work.start(BIN / "warren", "ping", victim["id"], "--count=1", "--json",
                                "--listen=127.0.0.1:0", "--bootstrap", victim["address"],
                                "--state", work.fresh("state")).event())
        time.sleep(0.2)
    times = [one["elapsed_ms"] for one in tries if "error" not in one]
    return [f"{len(times)} of {len(tries)}", f"{statistics.median(times):.0f} ms" if times else ""]


def flood(name: str, mode: str, *words: str) -> list[str]:
    work = Workspace()
    try:
        victim = work.start(BIN / "warren-perf", "serve", "difficulty=4")
        ready = victim.event()
        address = ready["address"]
        flooder = work.start(BIN / "warren-perf", mode, f"bootstrap={address}", "difficulty=4",
                             "listen=127.0.0.2:0", f"id={ready['id']}",
                             f"seconds={SECONDS}", *words)
        time.sleep(SECONDS / 3)
        tries = connects(work, ready, flooder)
        return [name, f"{flooder.event()['count']:,}", f"{peak_mib(victim):.0f} MiB", *tries]
    finally:
        work.close()


def junk_from_many(rate: int, addresses: int, cookies: bool, rounds: int) -> list[str]:
    """A stream's rate under the junk, over its rate while the same junk goes to another socket."""
    work = Workspace()
    try:
        ready = work.start(BIN / "warren-perf", "serve", "difficulty=4").event()
        port = int(ready["address"].split(":")[1])

        def start_flood(to: int, seconds: int) -> Process:
            return work.start(BIN / "warren-perf", "flood-from-many", "difficulty=4", f"port={to}",
                              f"rate={rate}", f"addresses={addresses}", f"cookies={int(cookies)}",
                              f"seconds={seconds}")

        def stream_rate(flooded: int) -> float:
            sender = work.start(BIN / "warren-perf", "bulk", "difficulty=4", f"id={ready['id']}",
                                f"bootstrap={ready['address']}", "seconds=5")
            time.sleep(0.5)
            flooder = start_flood(flooded, 5)
            # Quarters of a second. The flood is under way after six.
            rates = sender.event()["rates"][6:19]
            flooder.wait()
            return float(statistics.mean(rates))

        with socket.socket(type=socket.SOCK_DGRAM) as other:
            other.bind(("127.0.0.1", 0))
            kept = [stream_rate(port) / stream_rate(other.getsockname()[1]) for _ in range(rounds)]
        flooder = start_flood(port, SECONDS)
        time.sleep(SECONDS / 3)
        return [f"{rate:,}", f"{addresses:,}", "yes" if cookies else "no",
                f"{statistics.median(kept):.0%} ({min(kept):.0%} to {max(kept):.0%})",
                *connects(work, ready, flooder)]
    finally:
        work.close()


def main() -> None:
    table(["Packets a second", "Addresses", "Cookies shown", "A stream keeps", "Strangers connect",
           "Their median"], [junk_from_many(*one) for one in JUNK])
    table(["Flood", "Count", "Peak memory", "Honest connects", "Their median"],
          [flood("Junk from new keys", "flood-junk"),
           flood("Handshakes from new keys", "flood-handshakes"),
           flood("Streams that never read", "flood-streams", "count=4000")])


if __name__ == "__main__":
    main()
