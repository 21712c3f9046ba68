"""What a run measured, and on what, so that its figures can be repeated."""

import json
import os
import platform
import re
import subprocess
from pathlib import Path

from lab.network import UNPACKED
from support.programs import BIN, Word
from testbed import NODE_MODULES


def printed_by(*command: Word) -> str:
    done = subprocess.run(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True)
    return done.stdout.strip().split("\n")[0] or "unknown"


def npm(package: str) -> str:
    version = json.loads((NODE_MODULES / package / "package.json").read_text())["version"]
    return f"{version} on Node.js {printed_by('node', '--version')}"


def installed(package: str) -> str:
    return printed_by("dpkg-query", "--show", "--showformat=${Version}", package)


def unpacked(package: str, folder: Path = UNPACKED) -> str:
    """`./dev` leaves the version in the file that marks a package as unpacked."""
    return (folder / f"{package}.done").read_text().strip() or "unknown"


def show(peers: dict[str, str]) -> None:
    commit = printed_by("git", "-C", Path(__file__).parent, "describe", "--always", "--dirty")
    model = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    print(f"{printed_by(BIN / 'warren', '--version')} at {commit}, with ngtcp2 "
          f"{installed('libngtcp2-dev')} and GnuTLS {installed('libgnutls28-dev')}")
    print(f"{len(os.sched_getaffinity(0))} cores of {model[1] if model else platform.machine()}, "
          f"{platform.freedesktop_os_release()['PRETTY_NAME']}, Linux {platform.release()}, "
          f"load {os.getloadavg()[0]:.1f}")
    for name, version in peers.items():
        print(name, version, flush=True)
