"""Runs the real programs for tests and benchmarks, and ends them again."""

import hashlib
import json
import os
import random
import selectors
import signal
import socket
import subprocess
import tempfile
import time
from pathlib import Path
from typing import IO, Any, Callable, Optional, Sequence, Union

BIN = Path(os.environ["WARREN_TEST_BIN"])
# Only a guard against hangs: nothing is judged by it.
PATIENCE = 120.0
Word = Union[str, Path]


class Process:
    """A running program, whose output is read line by line."""

    def __init__(self, command: Sequence[Word], env: dict[str, str], errors: Path,
                 stdin: Union[int, IO[bytes]]) -> None:
        self.command = [str(word) for word in command]
        self._errors = errors
        with errors.open("wb") as log:
            self.popen = subprocess.Popen(self.command, env=env, stdin=stdin,
                                          stdout=subprocess.PIPE, stderr=log, bufsize=0)
        self._unread = b""

    def errors(self) -> str:
        return self._errors.read_text(errors="replace")

    def _read_more(self) -> bool:
        assert self.popen.stdout
        with selectors.DefaultSelector() as selector:
            selector.register(self.popen.stdout, selectors.EVENT_READ)
            if not selector.select(PATIENCE):
                raise TimeoutError(f"{self.command} is silent: {self.errors()}")
        more = os.read(self.popen.stdout.fileno(), 1 << 20)
        self._unread += more
        return bool(more)

    def line(self) -> str:
        while b"\n" not in self._unread:
            if not self._read_more():
                raise EOFError(f"{self.command} ended with {self.popen.wait()}: {self.errors()}")
        line, self._unread = self._unread.split(b"\n", 1)
        return line.decode()

    def event(self) -> dict[str, Any]:
        return dict(json.loads(self.line()))

    def wait(self) -> int:
        """The exit status. What it printed last is then in `output`."""
        while self._read_more():
            pass
        return self.popen.wait(PATIENCE)

    def output(self) -> bytes:
        """All that is left to read, from a program that must succeed."""
        if self.wait() != 0:
            raise RuntimeError(f"{self.command} ended with {self.wait()}: {self.errors()}")
        return self._unread

    def stop(self, number: int = signal.SIGTERM) -> int:
        self.popen.send_signal(number)
        return self.wait()

    def close(self) -> None:
        self.popen.kill()
        self.popen.wait()
        for pipe in (self.popen.stdin, self.popen.stdout):
            if pipe:
                pipe.close()


class Workspace:
    """A scratch folder, and the processes started in it."""

    def __init__(self, parent: Optional[str] = None) -> None:
        self._scratch = tempfile.TemporaryDirectory(prefix="warren-", dir=parent)
        self.path = Path(self._scratch.name)
        self._processes: list[Process] = []
        self._names = iter(range(1 << 30))
        self.env = {"PATH": os.environ["PATH"] + ":/usr/sbin:/sbin", "HOME": str(self.path),
                    "WARREN_DIFFICULTY": "4",
                    "WARREN_RUNTIME": os.environ.get("WARREN_RUNTIME", "")}

    def fresh(self, stem: str) -> Path:
        return self.path / f"{stem}-{next(self._names)}"

    def start(self, *command: Word, stdin: Union[int, IO[bytes]] = subprocess.DEVNULL) -> Process:
        process = Process(command, self.env, self.fresh("log"), stdin)
        self._processes.append(process)
        return process

    def sample(self, size: int) -> Path:
        """A file in which no megabyte is like another."""
        path = self.fresh("sample")
        block = random.Random(size).randbytes(1 << 20)
        with path.open("wb") as file:
            for offset in range(0, size, len(block)):
                file.write((offset.to_bytes(8, "big") + block[8:])[:size - offset])
        return path

    def close(self) -> None:
        for process in self._processes:
            process.close()
        self._scratch.cleanup()


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as server:
        return int(server.getsockname()[1])


def digest(path: Path) -> bytes:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").digest()


def until(condition: Callable[[], object], what: str) -> None:
    """Waits for something that sends no event of its own."""
    limit = time.monotonic() + PATIENCE
    while not condition():
        if time.monotonic() > limit:
            raise TimeoutError(f"gave up waiting until {what}")
        time.sleep(0.01)


def partial_bytes(folder: Path) -> int:
    try:
        return sum(path.stat().st_size for path in folder.glob(".warren-partial/*/*"))
    except FileNotFoundError:
        return 0
