"""Real file systems that only a mount namespace of their own can see."""

import subprocess
from pathlib import Path

from support.programs import Workspace

# The mount moves on to a second namespace, and a FUSE driver stays behind in the first. So the
# driver ends when the last user has gone. If it were that user, it would wait for itself for ever.
KEEP = """exec unshare --mount sh -ec '
    nsenter --mount=/proc/self/fd/3 --root=/proc/self/fd/4 umount --lazy "$1"
    echo; exec cat 3<&- 4<&-
    ' sh "$1" 3</proc/self/ns/mnt 4</"""


class Disk:
    """It is mounted until the workspace closes.

    A command sees it at `path` if `wrapper` is put before it, and the test sees it at `seen`.
    """

    def __init__(self, work: Workspace, mount: str) -> None:
        """`mount` is a script that mounts it at "$1"."""
        self.path = work.fresh("disk")
        self.path.mkdir()
        keeper = work.start("unshare", "--mount", "sh", "-ec", f"{mount}\n{KEEP}", "sh", self.path,
                            stdin=subprocess.PIPE)
        keeper.line()
        self.seen = Path(f"/proc/{keeper.popen.pid}/root{self.path}")
        self.wrapper = ["nsenter", f"--target={keeper.popen.pid}", "--mount", "--root"]


def tmpfs(work: Workspace, megabytes: int) -> Disk:
    return Disk(work, f'mount -t tmpfs -o size={megabytes}m tmpfs "$1"')


def exfat(work: Workspace, megabytes: int = 64) -> Disk:
    """Through FUSE: no links, no modes, no case, and on Debian 12 no RENAME_NOREPLACE."""
    # A loop device that is detached while in use goes away with its last user.
    return Disk(work, f"""
        truncate --size={megabytes}M "$1.img"
        mkfs.exfat "$1.img" >&2
        device=$(losetup --find --show "$1.img")
        mount.exfat-fuse "$device" "$1" >&2 || failed=1
        losetup --detach "$device"
        [ -z "$failed" ]""")
