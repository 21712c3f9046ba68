"""What the tests of the programs share: an overlay on loopback."""

import subprocess
import unittest
from typing import IO, Union

from support.programs import BIN, Process, Word, Workspace


class LoopbackCase(unittest.TestCase):
    def setUp(self) -> None:
        self.work = Workspace()
        self.addCleanup(self.work.close)
        self.work.env["WARREN_LISTEN"] = "127.0.0.1:0"

    def found_network(self) -> Process:
        founder = self.warren("founder", "node")
        self.work.env["WARREN_BOOTSTRAP"] = founder.line()
        return founder

    def warren(self, who: str, *words: Word,
               stdin: Union[int, IO[bytes]] = subprocess.DEVNULL) -> Process:
        return self.work.start(BIN / "warren", *words, "--state", self.work.path / who, stdin=stdin)

    def id_of(self, who: str, *words: Word) -> str:
        return self.warren(who, "id", *words).output().decode().strip()

    def assert_fails(self, process: Process, status: int, words: str) -> None:
        self.assertEqual(process.wait(), status, process.errors())
        self.assertIn(words, process.errors())
