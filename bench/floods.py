"""Floods a node on loopback, and shows its memory and whether an honest peer still connects."""

import statistics
import time
from pathlib import Path

from report import table
from support.programs import BIN, Process, Workspace

SECONDS = 15


def peak_mib(process: Process) -> float:
    lines = Path(f"/proc/{process.popen.pid}/status").read_text().splitlines()
    return int(next(line for line in lines if line.startswith("VmHWM")).split()[1]) / 1024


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
        tries = []
        while flooder.popen.poll() is None:
            tries.append(work.start(BIN / "warren", "ping", ready["id"], "--count=1", "--json",
                                    "--listen=127.0.0.1:0", "--bootstrap", address).event())
            time.sleep(0.2)
        times = [one["elapsed_ms"] for one in tries if "error" not in one]
        return [name, f"{flooder.event()['count']:,}", f"{peak_mib(victim):.0f} MiB",
                f"{len(times)} of {len(tries)}",
                f"{statistics.median(times):.0f} ms" if times else ""]
    finally:
        work.close()


def main() -> None:
    table(["Flood", "Count", "Peak memory", "Honest connects", "Their median"],
          [flood("Junk from new keys", "flood-junk"),
           flood("Handshakes from new keys", "flood-handshakes"),
           flood("Streams that never read", "flood-streams", "count=4000")])


if __name__ == "__main__":
    main()
