"""Transfers onto small disks, and onto exFAT through FUSE, as on a USB stick."""

import json
import os
from pathlib import Path

from lab.case import LabCase
from lab.disks import Disk, exfat, tmpfs
from support.programs import Process, digest


class DiskFilesTest(LabCase):
    def setUp(self) -> None:
        self.lab = self.make_lab(routers=1)
        self.host = self.lab.add("public")
        self.ann, self.bob = self.lab.fresh("ann"), self.lab.fresh("bob")
        self.folder = self.lab.fresh("out") / "tree"
        self.folder.mkdir(parents=True)

    def send(self, disk: Disk, *flags: str) -> Process:
        self.host.wrapper = disk.wrapper
        receiver = self.host.warren("receive", "--dir", disk.path, "--from-anyone", "--once",
                                    *flags, state=self.bob)
        sender = self.host.warren("send", receiver.line(), self.folder, "--json", state=self.ann)
        self.assertEqual(sender.wait(), receiver.wait(), sender.errors() + receiver.errors())
        return sender

    @staticmethod
    def contents(folder: Path) -> list[bytes]:
        return sorted(path.read_bytes() for path in folder.rglob("*") if path.is_file())

    def test_no_name_is_lost_and_a_repeat_finds_each_again(self) -> None:
        disk = exfat(self.lab)
        names = ["letter.txt", "README", "readme", "ReadMe", "é", "É", "a:b.txt", "a?b.txt", "end",
                 "end.", "line\nbreak", os.fsdecode(b"\xff.jpg"), "Docs/one", "docs/one",
                 "what?/in|side", "Both", "both/file"]
        for number, name in enumerate(names):
            (self.folder / name).parent.mkdir(exist_ok=True)
            (self.folder / name).write_text(f"{number:03}")
        first = json.loads(self.send(disk).output())
        self.assertEqual(self.contents(disk.seen), self.contents(self.folder))
        self.assertEqual((disk.seen / "tree/letter.txt").read_text(), "000")
        stored = {item["name"]: item["stored_as"] for item in first["renamed"]}
        self.assertEqual((disk.seen / stored["tree/a:b.txt"]).read_text(), "006")

        for choice in ["fail", "rename", "replace"]:
            again = json.loads(self.send(disk, "--if-exists", choice).output())
            self.assertEqual(again["reused_bytes"], again["bytes"], choice)
            self.assertCountEqual(again["renamed"], first["renamed"])
        # Of the same size, and within the two seconds that the disk cannot tell apart.
        for number, name in enumerate(names):
            before = (self.folder / name).stat().st_mtime_ns
            (self.folder / name).write_text(f"{number + 100:03}")
            os.utime(self.folder / name, ns=(before, before + 1))
        self.send(disk, "--if-exists=replace").output()
        self.assertEqual(self.contents(disk.seen), self.contents(self.folder))

    def test_exfat_names_links_as_missing_and_fills_holes(self) -> None:
        disk = exfat(self.lab)
        (self.folder / "link").symlink_to("sparse")
        (self.folder / "sparse").write_text("start")
        os.truncate(self.folder / "sparse", 3 << 20)
        sender = self.send(disk)
        self.assertEqual(sender.wait(), 1)
        self.assertIn("tree/link is a link, and the receiver's disk has none", sender.errors())
        self.assertEqual(digest(disk.seen / "tree/sparse"), digest(self.folder / "sparse"))

    def test_room_is_checked_for_all_that_is_missing_before_the_first_byte(self) -> None:
        disk = tmpfs(self.lab, 8)
        paths = [self.folder / str(number) for number in range(600)]
        for path in paths:
            path.write_bytes(bytes(16384))
        self.assertIn("too full for 9830400 more bytes", self.send(disk).errors())
        self.assertEqual(os.listdir(disk.seen), [])
        for path in paths[400:]:
            path.unlink()
        (self.folder / "sparse").touch()
        os.truncate(self.folder / "sparse", 16 << 20)
        # The second time there is no room for it all, and no need.
        for _ in range(2):
            self.send(disk).output()
