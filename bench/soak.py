"""Keeps four nodes on loopback under churn and work, and shows their memory and descriptors."""

import argparse
import os
import random
import signal
import time
from pathlib import Path

from report import table
from support.programs import BIN, Process, Word, Workspace

SAMPLES = 6


def use_of(process: Process) -> str:
    folder = Path(f"/proc/{process.popen.pid}")
    pages = int((folder / "statm").read_text().split()[1])
    mib = pages * os.sysconf("SC_PAGE_SIZE") / (1 << 20)
    return f"{mib:.1f} MiB, {len(list((folder / 'fd').iterdir()))}"


class Soak:
    def __init__(self, work: Workspace, churn: float) -> None:
        self.work = work
        self.churn = churn
        self.random = random.Random(1)
        work.env["WARREN_LISTEN"] = "127.0.0.1:0"
        self.watched = [self.warren("founder", "node")]
        work.env["WARREN_BOOTSTRAP"] = self.watched[0].line()
        self.inbox = work.fresh("inbox")
        self.watched += [self.warren("router", "node"), self.warren("light", "node", "--light"),
                         self.warren("receiver", "receive", "--dir", self.inbox, "--from-anyone")]
        self.ids = [process.line().split("@")[0] for process in self.watched[1:]]
        self.visitors = [self.warren(work.fresh("visitor").name, "node") for _ in range(12)]
        self.sample = work.sample(2 << 20)
        self.done = self.failed = 0

    def warren(self, who: str, *words: Word) -> Process:
        return self.work.start(BIN / "warren", "--state", self.work.path / who, *words)

    def step(self) -> None:
        """One command, by one of 50 identities, and now and then a router is replaced."""
        if self.random.random() < self.churn:
            leaving = self.visitors.pop(self.random.randrange(len(self.visitors)))
            leaving.stop(self.random.choice([signal.SIGTERM, signal.SIGKILL]))
            leaving.close()
            self.visitors.append(self.warren(self.work.fresh("visitor").name, "node"))
        strategy = self.random.choice(["--strategy=auto", "--strategy=relay-only"])
        commands: list[list[Word]] = [
            ["ping", self.random.choice(self.ids), "--count=1", strategy],
            ["send", self.ids[-1], self.sample, strategy],
            ["put", "name", "value", "--lifetime=60"]]
        process = self.warren(f"user{self.random.randrange(50)}", *self.random.choice(commands))
        self.done += 1
        if process.wait() != 0:
            self.failed += 1
            names = dict(zip(self.ids, ["router", "light node", "receiver"]))
            print(process.command[3], names.get(process.command[4], ""), process.errors(), end="")
        elif process.command[3] == "send":
            # A pipe that nobody reads would stop the receiver in the end.
            self.watched[-1].line()
        process.close()
        (self.inbox / self.sample.name).unlink(missing_ok=True)
        time.sleep(0.3)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=30)
    parser.add_argument("--churn", type=float, default=0.2,
                        help="the share of commands before which a router is replaced")
    arguments = parser.parse_args()
    minutes = arguments.minutes
    work = Workspace()
    try:
        soak, start, rows = Soak(work, arguments.churn), time.monotonic(), []
        for sample in range(1, SAMPLES + 1):
            while time.monotonic() < start + 60 * minutes * sample / SAMPLES:
                soak.step()
            rows.append([f"{minutes * sample / SAMPLES:g}", *map(use_of, soak.watched)])
        table(["Minute", "Founder", "Router", "Light node", "Receiver"], rows)
        print(f"\n{soak.done - soak.failed} of {soak.done} commands succeeded")
    finally:
        work.close()


if __name__ == "__main__":
    main()
