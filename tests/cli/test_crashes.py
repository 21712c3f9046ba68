"""Kills the programs at each of their writes to the disk, and sees what is left."""

import itertools
import os
import shutil
import signal
from typing import Callable

from cli.case import LoopbackCase
from support.programs import BIN, Process, Word, digest

WRITES = ["pwrite64", "fsync", "fdatasync", "renameat2", "unlink"]


class Crashes(LoopbackCase):
    def doomed(self, call: str, number: int, who: str, *words: Word) -> Process:
        """It gets SIGKILL as any one of its threads makes that call for the so-manieth time."""
        return self.work.start("strace", "-DD", "-f", "-o/dev/null", f"--trace={call}",
                               f"--inject={call}:signal=KILL:when={number}", BIN / "warren",
                               "--state", self.work.path / who, *words)

    def each_moment(self, attempt: Callable[[str, int], bool]) -> None:
        """`attempt` tells whether the program was killed, and is repeated until it is not."""
        kills = sum(next(number for number in itertools.count(1) if not attempt(call, number)) - 1
                    for call in WRITES)
        self.assertGreater(kills, 2)

    def test_an_identity_is_whole_or_absent(self) -> None:
        def attempt(call: str, number: int) -> bool:
            who = f"{call}{number}"
            first = self.doomed(call, number, who, "id")
            killed = first.wait() == -signal.SIGKILL
            stored = [path.read_text().split()[-1]
                      for path in (self.work.path / who).glob("identity-*.key")]
            self.assertIn(stored, [[], [self.id_of(who)]])
            return killed
        self.each_moment(attempt)

    def test_mail_that_the_holder_acknowledged_outlasts_it(self) -> None:
        holder = self.found_network()
        address = self.work.env["WARREN_BOOTSTRAP"].split("@")[1]
        run = ["node", "--listen", address, "--bootstrap=,"]
        self.warren("bob", "mail", "read").output()
        bob = self.id_of("bob")
        self.warren("ann", "mail", "send", bob, "first").output()
        holder.stop(signal.SIGKILL)
        sent = ["first"]
        for call, number in [("pwrite64", 1), ("pwrite64", 4), ("pwrite64", 9), ("pwrite64", 12),
                             ("fdatasync", 1), ("fdatasync", 3), ("unlink", 1), ("fsync", 999)]:
            holder = self.doomed(call, number, "founder", *run)
            try:
                holder.line()
            except EOFError:
                continue
            sender = self.warren("ann", "mail", "send", bob, f"{call}{number}")
            # A sender whose holder has died would only wait for its timeouts.
            while sender.popen.poll() is None and holder.popen.poll() is None:
                os.waitid(os.P_ALL, 0, os.WEXITED | os.WNOWAIT)
            if sender.stop(signal.SIGKILL) == 0:
                sent.append(f"{call}{number}")
            holder.stop(signal.SIGKILL)
        self.warren("founder", *run).line()
        lines = self.warren("bob", "mail", "read").output().decode().splitlines()
        self.assertGreater(len(sent), 1)
        self.assertLessEqual(set(sent), {line.split(": ")[1] for line in lines})

    def test_a_file_has_its_name_only_when_it_is_whole(self) -> None:
        self.found_network()
        samples = [self.work.sample(size) for size in [10, 3000]]
        inbox = self.work.fresh("inbox")
        receive: list[Word] = ["receive", "--dir", inbox, "--from-anyone", "--once", "--light"]
        send: list[Word] = ["send", self.id_of("bob"), *samples]

        def attempt(call: str, number: int) -> bool:
            # The list of peers is written too, by other calls or more often.
            if call in ["fdatasync", "unlink"] or number > 4:
                return False
            shutil.rmtree(inbox, ignore_errors=True)
            receiver = self.doomed(call, number, "bob", *receive)
            receiver.line()
            sender = self.warren("ann", *send)
            killed = receiver.wait() == -signal.SIGKILL
            finished = sender.stop(signal.SIGKILL) == 0
            for sample in samples:
                if finished or (inbox / sample.name).exists():
                    self.assertEqual(digest(inbox / sample.name), digest(sample))
            again = self.warren("bob", *receive)
            again.line()
            self.warren("ann", *send).output()
            again.output()
            self.assertEqual([digest(inbox / one.name) for one in samples], [*map(digest, samples)])
            return killed
        self.each_moment(attempt)
