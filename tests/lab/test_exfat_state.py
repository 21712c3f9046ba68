"""The state folder on exFAT through FUSE, as on a USB stick."""

import itertools
import signal

from lab.case import LabCase
from lab.disks import exfat
from support.programs import BIN, Process, digest


class ExfatStateTest(LabCase):
    def setUp(self) -> None:
        self.lab = self.make_lab(routers=0)
        self.host = self.lab.add("public")
        self.disk = exfat(self.lab)
        self.host.wrapper = self.disk.wrapper

    def traced_id(self, who: str, call: str, fault: str) -> Process:
        # Debian 13's driver takes RENAME_NOREPLACE, and would leave the way without it untested.
        return self.host.start("strace", "-DD", "-f", "-o/dev/null", f"--trace=renameat2,{call}",
                               "--inject=renameat2:error=EINVAL", f"--inject={call}:{fault}",
                               BIN / "warren", "--state", self.disk.path / who, "id")

    def test_processes_that_start_at_once_share_one_identity(self) -> None:
        # Each pauses between finding the name free and taking it, and for longer than the last.
        racers = [self.traced_id("ann", "renameat", f"delay_enter={200 * number}ms")
                  for number in range(1, 5)]
        ids = {racer.output().decode().strip() for racer in racers}
        stored = [path.read_text().split()[-1] for path in (self.disk.seen / "ann").iterdir()]
        self.assertEqual([*ids], stored)

    def test_a_crash_leaves_an_identity_whole_or_absent(self) -> None:
        for call in ["pwrite64", "fsync", "flock", "renameat", "unlink"]:
            for number in itertools.count(1):
                who = f"{call}{number}"
                if self.traced_id(who, call, f"signal=KILL:when={number}").wait() == 0:
                    break
                stored = [path.read_text().split()[-1]
                          for path in (self.disk.seen / who).glob("identity-*.key")]
                again = self.host.warren("id", state=self.disk.path / who).line()
                self.assertIn(stored, [[], [again]])
            self.assertGreater(number, 1, call)

    def test_mail_contacts_and_files_are_kept(self) -> None:
        holder, ann, bob = (self.disk.path / who for who in ["holder", "ann", "bob"])
        founder = self.host.warren("node", "--bootstrap=,", state=holder)
        self.lab.env["WARREN_BOOTSTRAP"] = founder.line()
        self.host.warren("mail", "read", state=bob).output()
        bob_id = self.host.warren("id", state=bob).line()
        self.host.warren("contacts", "add", "bob", bob_id, state=ann).output()
        self.host.warren("mail", "send", "bob", "hello", state=ann).output()
        founder.stop(signal.SIGKILL)
        self.host.warren("node", "--bootstrap=,", state=holder).line()
        self.assertRegex(self.host.warren("mail", "read", state=bob).output(), rb"^\w+: hello\n$")
        self.assertEqual(self.host.warren("mail", "read", state=bob).output(), b"")

        inbox = self.disk.path / "inbox"
        self.host.warren("receive", "--dir", inbox, "--from-anyone", state=bob).line()
        letter = self.lab.sample(3000)
        self.host.warren("send", "bob", letter, state=ann).output()
        self.assertEqual(digest(self.disk.seen / "inbox" / letter.name), digest(letter))
