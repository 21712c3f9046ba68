"""The tutorial's page has the code that is compiled, and the program does what the page says."""

import re
import signal
import unittest
from pathlib import Path

from cli.case import LoopbackCase
from support.programs import BIN, Process

ROOT = Path(__file__).resolve().parents[2]


class Page(unittest.TestCase):
    def test_its_blocks_make_up_the_source(self) -> None:
        page = (ROOT / "docs/tutorial.md").read_text()
        blocks = re.findall(r"^```cpp\n(.*?)^```$", page, re.M | re.S)
        _, source = (ROOT / "examples/tutorial/guestbook.cpp").read_text().split("\n", 1)
        self.assertEqual("\n".join(blocks), source)


class Guestbook(LoopbackCase):
    def setUp(self) -> None:
        super().setUp()
        # The tutorial keeps the default difficulty.
        del self.work.env["WARREN_DIFFICULTY"]
        self.found_network()
        self.host = self.guestbook("ann", "host")
        self.ann = self.host.line()

    def guestbook(self, who: str, *words: str) -> Process:
        return self.work.start(BIN / "guestbook", "127.0.0.1:0", self.work.env["WARREN_BOOTSTRAP"],
                               self.work.path / who, *words)

    def printed(self, *words: str) -> str:
        return self.guestbook("bob", *words).output().decode()

    def test_guests_sign_and_the_last_entry_outlives_the_host(self) -> None:
        bob = self.id_of("bob")
        self.assertEqual(self.printed("latest", self.ann), "no entry\n")
        first, second = f"{bob}: Lovely burrow\n", f"{bob}: Back again\n"
        self.assertEqual(self.printed("sign", self.ann, "Lovely burrow"), first)

        self.assert_fails(self.guestbook("bob", "sign", self.ann, "x" * 201), 1, "reset")
        self.assertEqual(self.printed("sign", self.ann, "Back\n \x1bagain"), first + second)

        self.assertEqual(self.host.stop(signal.SIGINT), 0, self.host.errors())
        self.assertEqual(self.printed("latest", self.ann), second)
