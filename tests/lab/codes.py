"""A transfer by code between two hosts of the lab."""

import time
from pathlib import Path
from typing import Optional

from lab.network import Host
from support.programs import Process, Word, digest


class CodeTransfer:
    """`warren send` of a small folder, which has printed its code."""

    def __init__(self, sender: Host, *flags: Word, state: Optional[Path] = None) -> None:
        self.lab = sender.lab
        self.folder = self.lab.fresh("photos")
        self.folder.mkdir()
        self.lab.sample(100_000).rename(self.folder / "one.jpg")
        self.sender = sender.warren("send", self.folder, *flags, state=state)
        self.code = self.sender.line()
        self.inbox = self.lab.fresh("inbox")
        self.started = 0.0

    def redeem(self, receiver: Host, *flags: Word, code: Optional[str] = None) -> Process:
        self.started = time.monotonic()
        return receiver.warren("receive", code or self.code, "--dir", self.inbox, "--yes", "--json",
                               *flags)

    def finish(self, receiver: Process) -> str:
        """The path. Raises unless both ends succeed and the copy is whole."""
        while (event := receiver.event()).get("event") == "offer":
            pass
        receiver.output()
        self.sender.output()
        if digest(self.inbox / self.folder.name / "one.jpg") != digest(self.folder / "one.jpg"):
            raise RuntimeError("the copy differs")
        return str(event["path"])
