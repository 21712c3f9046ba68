"""What the tests of another system's `warren` share."""

import os
import shutil
import signal
from pathlib import Path
from unittest import TestCase

from lab.network import Host
from support.programs import BIN, Workspace, digest, until

WARREN_EXE = BIN.parent / "windows/bin/warren.exe"
WINE_SERVER = "/usr/lib/wine/wineserver64"


def start_wine(case: TestCase, work: Workspace, host: Host | None = None) -> list[str]:
    """Returns what goes before a Windows program. Wine's server makes the sockets of all its
    programs, so each host has its own, and with that its own drive C."""
    model, prefix = Path(os.environ["WINEPREFIX"]), work.fresh("wine")
    shutil.copytree(model, prefix, symlinks=True,
                    ignore=shutil.ignore_patterns("windows", "wineserver", "warren-*"))
    (prefix / "drive_c/windows").symlink_to(model / "drive_c/windows")
    settings = ["env", f"WINEPREFIX={prefix}", "WINEDEBUG=-all", "LC_ALL=C.UTF-8",
                f"WINEDLLOVERRIDES={os.environ['WINEDLLOVERRIDES']}", f"TMPDIR={work.path}"]
    start = host.start if host else work.start
    server = start(*settings, WINE_SERVER, "--foreground", "--persistent")
    # That ends its services too.
    case.addCleanup(server.stop, signal.SIGINT)
    until(lambda: any(work.path.glob(f"*/server-*-{prefix.stat().st_ino:x}/socket")),
          "Wine's server listens")
    # The first program starts Wine's services, which would keep its pipes open.
    start(*settings, "sh", "-c", "wine cmd /c exit >/dev/null 2>&1").output()
    return [*settings, "wine"]


def contents(folder: Path) -> dict[str, bytes]:
    return {str(path.relative_to(folder)): digest(path)
            for path in folder.rglob("*") if path.is_file()}


def make_folder(work: Workspace) -> Path:
    """With names in several scripts, an empty file, and one of a few megabytes."""
    folder = work.fresh("outbox") / "fotos é"
    (folder / "日本語 🙂").mkdir(parents=True)
    (folder / "日本語 🙂/привет.txt").write_bytes(b"one\r\ntwo\n\x1a\x00three")
    (folder / "empty").touch()
    for number in range(20):
        (folder / f"{number}.txt").write_text(str(number))
    work.sample(3_000_000).rename(folder / "large.bin")
    return folder
