"""One bulk flow from a bench's client to its server. All are measured at the receiver."""

import os
import shutil
import statistics
import time
from dataclasses import dataclass

from support.programs import Process, partial_bytes, until
from testbed import Bench

SAMPLES_PER_SECOND = 4
# A sender is ended once its receiver has measured. This only bounds it.
SPARE_SECONDS = 60


@dataclass
class Flow:
    sink: Process
    sender: Process
    seconds: int
    # For Warren, the path that it must have at the end.
    direct: bool = True

    def rates(self) -> list[float]:
        """Waits for the end. The samples start with the first byte."""
        report = self.sink.event()
        self.sender.close()
        self.sink.close()
        if report.get("direct", True) != self.direct:
            raise RuntimeError(f"{self.sender.command} ended on the wrong kind of path")
        return list(report["rates"][:self.seconds * SAMPLES_PER_SECOND])

    def rate(self) -> float:
        return statistics.mean(self.rates())


def stream(bench: Bench, seconds: int, strategy: str = "auto") -> Flow:
    sink = bench.perf(bench.server, "sink", seconds=seconds)
    sender = bench.perf(bench.client, "bulk", id=sink.event()["id"], strategy=strategy,
                        seconds=seconds + SPARE_SECONDS)
    return Flow(sink, sender, seconds, direct=strategy != "relay-only")


def relayed(bench: Bench, seconds: int) -> Flow:
    return stream(bench, seconds, "relay-only")


def tcp(bench: Bench, seconds: int, congestion: str = "bbr") -> Flow:
    sink = bench.perf(bench.server, "tcp-sink", address=bench.server.address, seconds=seconds)
    sender = bench.perf(bench.client, "tcp-bulk", address=bench.server.address,
                        port=sink.event()["port"], congestion=congestion,
                        seconds=seconds + SPARE_SECONDS)
    return Flow(sink, sender, seconds)


def iroh(bench: Bench, seconds: int) -> Flow:
    sink = bench.iroh(bench.server, "sink", str(seconds))
    sender = bench.iroh(bench.client, "bulk", sink.event()["ticket"], str(seconds + SPARE_SECONDS))
    return Flow(sink, sender, seconds)


def file_rate(bench: Bench, seconds: int, link_rate: float) -> float:
    """How fast `warren send` fills the receiver's file, from when that is created."""
    source, inbox = bench.lab.fresh("random"), bench.lab.fresh("inbox")
    # More than the link can carry in that time, and nothing that compresses.
    with source.open("wb") as file:
        for _ in range(int(link_rate * (seconds + 2)) // 2**20 + 1):
            file.write(os.urandom(2**20))
    receiver = bench.server.warren("receive", "--dir", inbox, "--from-anyone")
    sender = bench.client.warren("send", receiver.line(), source)
    until(lambda: any(inbox.glob(".warren-partial/*/*")), "the transfer begins")
    start = time.monotonic()
    time.sleep(seconds)
    rate = partial_bytes(inbox) / (time.monotonic() - start)
    if sender.popen.poll() is not None or rate > link_rate:
        raise RuntimeError(f"the file's size is not the transfer's progress: {sender.errors()}")
    sender.close()
    receiver.close()
    source.unlink()
    shutil.rmtree(inbox)
    return rate
