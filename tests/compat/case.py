"""What the tests of a release with this tree share: two `warren` commands to choose from."""

import functools
import os
import urllib.request
from dataclasses import dataclass
from pathlib import Path
from typing import Callable, TypeVar
from unittest import TestCase

from support.programs import BIN, Process, Word, Workspace, free_port


@dataclass(frozen=True)
class Version:
    name: str
    program: Path


OLD = Version("old", Path(os.environ["WARREN_RELEASED_BIN"]) / "warren")
NEW = Version("new", BIN / "warren")
if OLD.program.samefile(NEW.program):
    raise RuntimeError(f"{OLD.program} would only be compared with itself")

Case = TypeVar("Case", bound=TestCase)


def both_ways(test: Callable[[Case, Version, Version], None]) -> Callable[[Case], None]:
    """Runs a test with old and new, and from a fresh start with new and old."""
    @functools.wraps(test)
    def run(self: Case) -> None:
        for one, other in [(OLD, NEW), (NEW, OLD)]:
            with self.subTest(one=one.name, other=other.name):
                test(self, one, other)
            self.doCleanups()
            self.setUp()
    return run


class CompatCase(TestCase):
    """Runs on loopback. Only what `router` starts can be a router, home, relay or holder."""

    def setUp(self) -> None:
        self.work = Workspace()
        self.addCleanup(self.work.close)
        self.work.env.update(WARREN_LISTEN="127.0.0.1:0", WARREN_LIGHT="true")
        self.inbox = self.work.path / "inbox"
        self._metrics_ports: dict[str, int] = {}

    def warren(self, version: Version, who: str, *words: Word) -> Process:
        return self.work.start(version.program, *words, "--state", self.work.path / who)

    def output(self, version: Version, who: str, *words: Word) -> str:
        return self.warren(version, who, *words).output().decode().strip()

    def router(self, version: Version, who: str = "router", *flags: str) -> Process:
        """The first one is everybody's bootstrap."""
        self._metrics_ports[who] = port = free_port()
        router = self.warren(version, who, "node", "--light=false", f"--metrics=127.0.0.1:{port}",
                             *flags)
        address = router.line()
        self.assertIn("@127.0.0.1:", address)
        self.work.env.setdefault("WARREN_BOOTSTRAP", address)
        return router

    def metric(self, name: str, who: str = "router") -> int:
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with opener.open(f"http://127.0.0.1:{self._metrics_ports[who]}/metrics") as page:
            samples = dict(line.split() for line in page if not line.startswith(b"#"))
        return int(samples[f"warren_{name}".encode()])

    def receiver(self, version: Version, who: str, *flags: str) -> Process:
        receiver = self.warren(version, who, "receive", "--dir", self.inbox, "--json", *flags)
        self.assertEqual(receiver.event().get("event"), "ready", receiver.errors())
        return receiver
