"""One bulk stream through each binding, beside C++: medians of runs that take turns."""

import argparse
import os
import statistics
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import versions
from lab.network import Host
from report import megabytes, table
from support.programs import BIN, Process, Word, until
from support.python_package import ROOT, python
from testbed import Bench, pin


@dataclass(frozen=True)
class Program:
    """It runs at both ends, and takes a mode and `name=value` words as warren-perf does.

    `serve` prints {"id": ...}, reads each stream of the service `bulk` into 256 KiB, and answers
    its end. `bulk` is a light node that writes 256 KiB at a time to `id`, for `seconds`. It prints
    {"rate": ...}, in bytes a second from its first write until that answer.
    """

    name: str
    command: list[Word]
    settings: dict[str, object] = field(default_factory=dict)

    def start(self, bench: Bench, host: Host, mode: str, **settings: object) -> Process:
        return host.start(*self.command, mode, *bench.words(**self.settings, **settings))


# The ratios are to the first.
PROGRAMS = [
    Program("C++", [BIN / "warren-perf"]),
    Program("C, blocking calls", [BIN / "warren-perf-c"]),
    Program("C, as a socket", [BIN / "warren-perf-c"], {"socket": 1}),
    Program("Python", python(ROOT / "bench/perf/python_streams.py")),
]


class Sample(NamedTuple):
    rate: float
    # CPU seconds for a gigabyte on the wire, which a busy machine changes less than the rate.
    sender: float
    receiver: float


def cpu_seconds(process: Process) -> float:
    """Of all its threads. A process that has ended has them until it is waited for."""
    fields = Path(f"/proc/{process.popen.pid}/stat").read_text().rsplit(")", 1)[1].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def measure(bench: Bench, program: Program, server: Process, peer: str, seconds: float) -> Sample:
    idle = bench.server.bytes_moved()
    client = program.start(bench, bench.client, "bulk", id=peer, seconds=seconds)
    # Starting a program is no cost of the stream.
    until(lambda: bench.server.bytes_moved() > idle + 1e6 or client.errors(), "the stream flows")
    moved, sender, receiver = bench.server.bytes_moved(), cpu_seconds(client), cpu_seconds(server)
    rate = client.event()["rate"]
    gigabytes = (bench.server.bytes_moved() - moved) / 1e9
    sample = Sample(rate, (cpu_seconds(client) - sender) / gigabytes,
                    (cpu_seconds(server) - receiver) / gigabytes)
    client.output()
    return sample


def cells(samples: list[Sample], baseline: list[Sample]) -> list[str]:
    rate, sender, receiver = (statistics.median(column) for column in zip(*samples))
    ratios = [ours.rate / theirs.rate for ours, theirs in zip(samples, baseline)]
    return [megabytes(rate),
            f"{statistics.median(ratios):.2f} ({min(ratios):.2f} to {max(ratios):.2f})",
            f"{sender:.2f} s", f"{receiver:.2f} s"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=5)
    parser.add_argument("--seconds", type=float, default=3)
    arguments = parser.parse_args()
    versions.show({})
    with Bench() as bench:
        pin(bench.client, bench.server)
        servers = [program.start(bench, bench.server, "serve") for program in PROGRAMS]
        peers = [server.event()["id"] for server in servers]
        runs = [[measure(bench, program, server, peer, arguments.seconds)
                 for program, server, peer in zip(PROGRAMS, servers, peers)]
                for _ in range(arguments.runs)]
    table(["Both ends in", "One stream", "Ratio to C++", "Sender's CPU per GB", "Receiver's"],
          [[program.name, *cells([run[index] for run in runs], [run[0] for run in runs])]
           for index, program in enumerate(PROGRAMS)])


if __name__ == "__main__":
    main()
