"""The programs on a small file system, which only a mount namespace of their own can see."""

from pathlib import Path
from typing import Optional

from lab.case import LabCase
from lab.disks import tmpfs
from support.programs import Process, digest, partial_bytes, until


class FullDiskTest(LabCase):
    def setUp(self) -> None:
        self.lab = self.make_lab(routers=0)
        self.host = self.lab.add("public")
        disk = tmpfs(self.lab, 8)
        self.disk, self.seen, self.host.wrapper = disk.path, disk.seen, disk.wrapper

    def fill(self) -> None:
        with self.assertRaises(OSError), (self.seen / "filler").open("wb", buffering=0) as filler:
            while True:
                filler.write(bytes(4096))

    def free(self) -> None:
        (self.seen / "filler").unlink()

    def found_network(self, *flags: str, state: Optional[Path] = None) -> Process:
        founder = self.host.warren("node", "--bootstrap=,", *flags, state=state)
        self.lab.env["WARREN_BOOTSTRAP"] = founder.line()
        return founder

    def test_an_identity_is_kept_and_no_half_one_is_made(self) -> None:
        old = self.host.warren("id", state=self.disk / "old").output()
        self.fill()
        self.assertEqual(self.host.warren("id", state=self.disk / "old").output(), old)
        new = self.host.warren("id", state=self.disk / "new")
        self.assertEqual(new.wait(), 1)
        self.assertIn("No space left", new.errors())
        self.assertEqual(list((self.seen / "new").iterdir()), [])

    def test_mail_is_refused_and_what_was_acknowledged_stays(self) -> None:
        holder = self.found_network(state=self.disk / "holder")
        bob = self.lab.fresh("bob")
        self.host.warren("mail", "read", state=bob).output()
        send = ["mail", "send", self.host.warren("id", state=bob).line()]
        self.host.warren(*send, "before").output()
        self.fill()
        refused = self.host.warren(*send, "during")
        self.assertEqual(refused.wait(), 1)
        self.assertIn("full", refused.errors())
        holder.close()
        self.free()
        self.found_network(state=self.disk / "holder")
        self.assertRegex(self.host.warren("mail", "read", state=bob).output(), rb"^\w+: before\n$")

    def test_a_transfer_fails_clearly_spoils_no_file_and_resumes(self) -> None:
        self.found_network("--max-relay-rate=2000000")
        inbox = self.disk / "inbox"
        receiver = self.host.warren("receive", "--dir", inbox, "--from-anyone").line()
        first, second = self.lab.sample(1 << 20), self.lab.sample(6 << 20)
        ann = self.lab.fresh("ann")
        self.host.warren("send", receiver, first).output()
        sender = self.host.warren("send", receiver, second, "--strategy=relay-only", state=ann)
        until(lambda: partial_bytes(self.seen / "inbox") > 0, "the transfer is under way")
        self.fill()
        self.assertEqual(sender.wait(), 1)
        self.assertIn("No space left", sender.errors())
        self.assertFalse((self.seen / "inbox" / second.name).exists())
        self.free()
        self.host.warren("send", receiver, second, state=ann).output()
        for sample in [first, second]:
            self.assertEqual(digest(self.seen / "inbox" / sample.name), digest(sample))
