"""The API page's code for threads and timeouts is compiled, and does what the page says."""

import re
from pathlib import Path

from cli.case import LoopbackCase
from support.programs import BIN

ROOT = Path(__file__).resolve().parents[2]


class ApiPage(LoopbackCase):
    def test_its_blocks_are_in_the_example(self) -> None:
        page = (ROOT / "docs/api.md").read_text()
        source = " ".join((ROOT / "examples/threads/main.cpp").read_text().split())
        sections = "".join(re.findall(r"^## (?:Threads|Timeouts).*?(?=^## )", page, re.M | re.S))
        blocks = re.findall(r"^```cpp\n(.*?)^```$", sections, re.M | re.S)
        self.assertEqual(len(blocks), 4)
        for block in blocks:
            self.assertIn(" ".join(block.split()), source)

    def test_the_example_runs(self) -> None:
        lines = self.work.start(BIN / "threads").output().decode().splitlines()
        self.assertEqual(lines[1:],
                         ["future: hello", "callback: sent", "noon", "timeout: nobody called"])
