"""`warren send` beside Warren's own stream and rsync over SSH: medians, and their ratios."""

import argparse
import os
import random
import shutil
import statistics
import subprocess
import tempfile
import time
from contextlib import closing
from pathlib import Path
from typing import Callable, Iterator

from lab.network import UNPACKED
from peers import GIB, Row, bulk
from report import megabytes, table
from support.programs import BIN, Word, until
from testbed import Bench, Link, medians, pin

# The quickest of OpenSSH's ciphers on a processor with AES instructions.
CIPHER = "aes128-gcm@openssh.com"
RSYNC = ["rsync", "--archive", "--whole-file", "--inplace"]
# Preloaded, this leaves every block plain, and changes nothing else.
NO_ZSTD = "unsigned long ZSTD_compress(void) { return -1; }"


def first_line(*command: str) -> str:
    result = subprocess.run(command, capture_output=True, text=True, check=True)
    return " ".join((result.stdout or result.stderr).splitlines()[0].split())


def random_file(path: Path, size: int) -> Path:
    with path.open("wb") as file:
        for _ in range(size >> 20):
            file.write(os.urandom(1 << 20))
    return path


def size_of(folder: Path) -> int:
    return sum(path.stat().st_size for path in folder.rglob("*") if path.is_file())


def source_tree(folder: Path, size: int) -> Path:
    """A sample from all over this machine's headers, in their folders."""
    headers = Path("/usr/include")
    paths = sorted(path for path in headers.rglob("*") if path.is_file() and not path.is_symlink())
    for path in paths[::max(1, sum(path.stat().st_size for path in paths) // size)]:
        copy = folder / path.relative_to(headers)
        copy.parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(path, copy)
    return folder


class Place:
    """A folder with an inbox and its receiver. Senders are timed from their start to their exit."""

    def __init__(self, bench: Bench, ssh: str, folder: Path, runs: int) -> None:
        self.bench, self.ssh, self.folder, self.runs = bench, ssh, folder, runs
        self.stream_peer = bench.serve()
        self.name = f"{folder.parent} ({first_line('findmnt', '-no', 'FSTYPE', '-T', str(folder))})"
        self.inbox = folder / "inbox"
        self.state = bench.lab.fresh("state")
        bench.client.warren("id", state=self.state).output()
        self.peer = bench.server.warren("receive", "--dir", self.inbox, "--from-anyone").line()

    def timed(self, path: Path, *command: Word) -> float:
        os.sync()
        start = time.monotonic()
        self.bench.client.start(*command).output()
        seconds = time.monotonic() - start
        self.bench.lab.start("diff", "-rq", path, self.inbox / path.name).output()
        self.bench.lab.start("rm", "-r", self.inbox / path.name).output()
        return seconds

    def send(self, path: Path, *wrapper: str) -> float:
        return self.timed(path, *wrapper, BIN / "warren", "--state", self.state, "send", self.peer,
                          path)

    def send_plain(self, path: Path) -> float:
        stub = BIN.parent / "no_zstd.so"
        subprocess.run(["cc", "-shared", "-xc", "-", "-o", stub], input=NO_ZSTD, text=True,
                       check=True)
        return self.send(path, "env", f"LD_PRELOAD={stub}")

    def rsync(self, path: Path, *flags: str) -> float:
        target = f"root@{self.bench.server.address}:{self.inbox}/"
        return self.timed(path, *RSYNC, *flags, "--rsh", self.ssh, path, target)


def start_sshd(bench: Bench) -> str:
    """Returns the client's command."""
    key, users = bench.lab.fresh("key"), bench.lab.fresh("passwd")
    bench.lab.start("ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", key).output()
    # The server wants a user and a folder of its own, which it gets in a private mount space.
    users.write_text("root::0:0::/:/bin/sh\nsshd:x:65534:65534::/:/bin/false\n")
    options = [f"ListenAddress={bench.server.address}", f"AuthorizedKeysFile={key}.pub",
               "StrictModes=no", "PasswordAuthentication=no",
               *(f"Sshd{path.name[5:]}Path={path}"
                 for path in UNPACKED.glob("usr/lib/openssh/sshd-*"))]
    bench.server.start(
        "unshare", "--mount", "sh", "-ec",
        f"mount -t tmpfs none /run; mkdir /run/sshd; mount --bind {users} /etc/passwd; "
        f"exec {UNPACKED}/usr/sbin/sshd -De -f /dev/null -h {key} -o " + " -o ".join(options))
    until(lambda: ":22 " in bench.server.shell("ss -tln"), "sshd listens")
    return (f"ssh -F /dev/null -i {key} -c {CIPHER} -oKexAlgorithms=curve25519-sha256 "
            "-oStrictHostKeyChecking=no -oUserKnownHostsFile=/dev/null -oBatchMode=yes")


def rows(work: str, size: float, seconds: dict[str, float],
         show: Callable[[float], str] = megabytes) -> Iterator[Row]:
    ours = seconds.pop("warren")
    for name, theirs in seconds.items():
        yield [work, show(size / ours), f"{name} {show(size / theirs)}", f"{theirs / ours:.2f}"]
        work = ""


def large(place: Place) -> Iterator[Row]:
    path = random_file(place.folder / "large", GIB)
    measures: dict[str, Callable[[], float]] = {
        "warren": lambda: place.send(path),
        "our own stream": lambda: GIB / float(
            bulk(place.bench, place.stream_peer, seconds=1.5)["rate"]),
        "rsync --fsync": lambda: place.rsync(path, "--fsync"),
        "compression off": lambda: place.send_plain(path)}
    yield from rows(f"1 GiB of random data in {place.name}", GIB,
                    medians(place.runs, **measures))
    path.unlink()


def small(place: Place) -> Iterator[Row]:
    path = place.folder / "small"
    for number in range(10_000):
        (path / str(number // 100)).mkdir(parents=True, exist_ok=True)
        (path / str(number // 100) / str(number)).write_bytes(os.urandom(4096))
    # Warren syncs. With --fsync, rsync would do that for each file, and be far slower.
    measures = {"warren": lambda: place.send(path), "rsync, no sync": lambda: place.rsync(path)}
    yield from rows(f"10,000 files of 4 KiB in {place.name}", 10_000,
                    medians(place.runs, **measures), lambda rate: f"{rate:,.0f} files/s")


def mirror(place: Place, work: str, path: Path, change: Callable[[], object]) -> Iterator[Row]:
    """Measures sending it again after each change. Each program has a copy of its own."""
    bench, copies = place.bench, place.folder / "copies"
    peer = bench.server.warren("receive", "--dir", copies / "warren", "--from-anyone",
                               "--if-exists=replace").line()
    commands: dict[str, list[Word]] = {
        "warren": [BIN / "warren", "--state", place.state, "send", peer, path],
        "rsync": ["rsync", "--archive", "--rsh", place.ssh, path,
                  f"root@{bench.server.address}:{copies}/rsync/"]}
    for command in commands.values():
        bench.client.start(*command).output()
    runs: dict[str, list[tuple[float, float]]] = {name: [] for name in commands}
    for _ in range(place.runs):
        change()
        for name, command in commands.items():
            start, before = time.monotonic(), bench.client.bytes_moved()
            bench.client.start(*command).output()
            runs[name].append((time.monotonic() - start, bench.client.bytes_moved() - before))
            bench.lab.start("diff", "-rq", path, copies / name / path.name).output()
    (ours, our_bytes), (theirs, their_bytes) = (
        [float(statistics.median(column)) for column in zip(*one)] for one in runs.values())
    yield [f"{work} in {place.name}", f"{ours:.2f} s, {our_bytes / 1e3:,.0f} kB",
           f"rsync --archive {theirs:.2f} s, {their_bytes / 1e3:,.0f} kB", f"{theirs / ours:.2f}"]
    bench.lab.start("rm", "-r", path, *copies.glob("*/*")).output()


def unchanged(place: Place) -> Iterator[Row]:
    path = place.folder / "unchanged"
    chance = random.Random(1)
    for number in range(100_000):
        file = path / str(number // 100) / f"IMG_{number:06}.jpg"
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_bytes(chance.randbytes(chance.randrange(1, 4096)))
        # Times that follow each other would compress better than real ones.
        os.utime(file, ns=(0, chance.randrange(14 * 10**17, 17 * 10**17)))
    yield from mirror(place, "100,000 unchanged files", path, lambda: None)


def edited(place: Place) -> Iterator[Row]:
    path = random_file(place.folder / "edited", GIB // 2)

    def insert() -> None:
        with path.open("r+b") as file:
            file.seek(GIB // 5)
            rest = file.read()
            file.seek(GIB // 5)
            file.writelines([os.urandom(100), rest])
    yield from mirror(place, "100 bytes inserted into 512 MiB", path, insert)


def slow(place: Place) -> Iterator[Row]:
    """One run each, since the link sets the pace."""
    tree = source_tree(place.folder / "tree", 20 << 20)
    noise = random_file(place.folder / "noise", 16 << 20)
    place.bench.slow_down(Link(20, 20))
    size = size_of(tree)
    yield from rows(f"{size / 1e6:.0f} MB of /usr/include over 20 Mbit/s at 20 ms", size, {
        "warren": place.send(tree), "compression off": place.send_plain(tree),
        "the link": size / 2.5e6,
        "rsync with zstd": place.rsync(tree, "--compress", "--compress-choice=zstd")})
    yield from rows("16 MiB of random data over that link", noise.stat().st_size,
                    {"warren": place.send(noise), "compression off": place.send_plain(noise)})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help="large small unchanged edited slow")
    parser.add_argument("--runs", type=int, default=3)
    parser.add_argument("--disk", default="/var/tmp", help="a folder on the disk to measure")
    parser.add_argument("--unpinned", action="store_true", help="let both hosts use every core")
    arguments = parser.parse_args()
    bench = Bench()
    with tempfile.TemporaryDirectory(dir="/dev/shm") as in_memory, \
            tempfile.TemporaryDirectory(dir=arguments.disk) as on_disk, closing(bench.lab):
        if not arguments.unpinned:
            pin(bench.client, bench.server)
        ssh = start_sshd(bench)
        memory, disk = (Place(bench, ssh, Path(folder), arguments.runs)
                        for folder in [in_memory, on_disk])
        print(f"{first_line('rsync', '--version')}, as `{' '.join(RSYNC)}`, over "
              f"{first_line('ssh', '-V')} with {CIPHER}. "
              + ("No host is pinned." if arguments.unpinned else "Each host has one core."))
        table(["Work", "`warren send`", "Beside it", "Ratio of speeds"], [])
        for part, place in [(large, memory), (large, disk), (small, memory), (small, disk),
                            (unchanged, memory), (edited, memory), (slow, memory)]:
            if not arguments.parts or part.__name__ in arguments.parts:
                for row in part(place):
                    print("| " + " | ".join(row) + " |", flush=True)


if __name__ == "__main__":
    main()
