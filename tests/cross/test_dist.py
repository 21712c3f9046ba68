"""The archives in build/dist/, as someone who has downloaded one would use them."""

import re
import shutil
import subprocess
from pathlib import Path

from cli.case import LoopbackCase
from cross.case import contents, make_folder, start_wine
from lab.network import Lab
from support.programs import BIN, Word

DIST = BIN.parent / "dist"
WINDOWS_OWN = {"advapi32", "bcrypt", "crypt32", "iphlpapi", "kernel32", "msvcrt", "mswsock",
               "ncrypt", "ntdll", "shell32", "ws2_32"}


class Archives(LoopbackCase):
    def unpack(self, system: str) -> Path:
        [archive] = DIST.glob(f"warren-*-{system}.*")
        listed = subprocess.run(["sha256sum", "--check", "SHA256SUMS"], cwd=DIST, check=True,
                                capture_output=True, text=True).stdout
        self.assertIn(f"{archive.name}: OK", listed)
        shutil.unpack_archive(archive, place := self.work.fresh("unpacked"))
        [folder] = place.iterdir()
        parts = (folder / "licenses/README.txt").read_text().split("\n\n")[-1].split()[::2]
        self.assertLessEqual({"asio", "gnutls28", "libsodium", "ngtcp2"}, set(parts))
        for name in ["../LICENSE", "LGPL-2.1", *(f"{part}.txt" for part in parts)]:
            self.assertGreater((folder / "licenses" / name).stat().st_size, 100, name)
        return folder

    def receives_a_folder(self, root: Path, *command: Word) -> None:
        self.found_network()
        folder = make_folder(self.work)
        peer = self.work.start(*command, "receive", "--dir=inbox", "--state=state", "--from-anyone")
        self.warren("ann", "send", peer.line(), folder).output()
        self.assertEqual(contents(root / "inbox" / folder.name), contents(folder))

    def test_linux_runs_in_a_root_that_has_nothing_else(self) -> None:
        root = self.unpack("linux-x86_64")
        self.receives_a_folder(root, "chroot", root, "/warren")

    def test_linux_runs_and_resolves_names_on_other_releases_of_debian(self) -> None:
        lab = Lab(routers=1)
        self.addCleanup(lab.close)
        folder = make_folder(lab)
        for suite in ["bullseye", "trixie"]:
            with self.subTest(suite):
                root = lab.fresh(suite)
                shutil.copytree(BIN.parent / "bare" / suite, root, symlinks=True,
                                ignore=shutil.ignore_patterns("dev", "doc", "locale", "cache"))
                shutil.copy(self.unpack("linux-x86_64") / "warren", root)
                (root / "etc/hosts").write_text(f"{lab.routers[0].address} founder.test\n")
                peer = lab.add("port-restricted").start(
                    "chroot", root, "/warren", "receive", "--dir=inbox", "--state=state",
                    "--from-anyone", "--bootstrap=founder.test:4870")
                lab.add("port-restricted").warren("send", peer.line(), folder).output()
                self.assertEqual(contents(root / "inbox" / folder.name), contents(folder))

    def test_arm_needs_no_library(self) -> None:
        folder = self.unpack("linux-arm64")
        self.receives_a_folder(folder, "env", "-C", folder, "qemu-aarch64", "./warren")

    def test_windows_needs_only_what_windows_has(self) -> None:
        folder = self.unpack("windows-x86_64")
        headers = self.work.start("x86_64-w64-mingw32-objdump", "-p", folder / "warren.exe")
        needed = set(re.findall(r"dll name: (.*)\.dll", headers.output().decode().lower()))
        self.assertIn("kernel32", needed)
        self.assertLessEqual(needed, WINDOWS_OWN)
        wine = start_wine(self, self.work)
        self.receives_a_folder(folder, "env", "-C", folder, *wine, "./warren.exe")
