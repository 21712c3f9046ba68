"""Folders as people have them, and pipes at either end of a transfer."""

import json
import os
import shutil
import signal
import subprocess

from cli.case import LoopbackCase
from support.programs import BIN, Process, Word, until

NOBODY = 65534


class Folders(LoopbackCase):
    """Both ends run as an ordinary user, to whom permissions apply."""

    def setUp(self) -> None:
        super().setUp()
        self.found_network()
        self.home = self.work.path / "home"
        self.photos, self.inbox = self.home / "photos", self.home / "inbox"
        self.photos.mkdir(parents=True)
        for number in range(10):
            (self.photos / f"{number}.jpg").write_text(f"photo {number}")
        self.program: list[Word] = [BIN / "warren"]
        if os.geteuid() == 0:
            self.work.path.chmod(0o755)
            os.chown(self.home, NOBODY, NOBODY)
            # The build may be where others cannot look.
            self.program = ["setpriv", f"--reuid={NOBODY}", f"--regid={NOBODY}", "--clear-groups",
                            shutil.copy(BIN / "warren", self.work.path)]

    def user(self, who: str, *words: Word) -> Process:
        return self.work.start(*self.program, *words, "--state", self.home / who)

    def transfer(self, send: list[Word], *receive: Word) -> tuple[Process, Process]:
        receiver = self.user("bob", "receive", "--dir", self.inbox, "--from-anyone", "--once",
                             "--json", *receive)
        return self.user("ann", "send", receiver.event()["id"], *send, "--json"), receiver

    def lock_some(self) -> None:
        (self.photos / "lost+found").mkdir(0)
        (self.photos / "private").touch(0)

    def test_unreadable_items_are_named_at_both_ends_and_the_rest_arrives(self) -> None:
        self.lock_some()
        for end in self.transfer([self.photos]):
            summary = end.event()
            self.assertEqual((summary["files"], summary["complete"]), (10, False))
            self.assertCountEqual(summary["left_out"], [
                {"name": f"photos/{name}", "reason": "cannot be read: Permission denied",
                 "cause": "error"} for name in ["lost+found", "private"]])
            self.assert_fails(end, 1, "Left out: photos/lost+found cannot be read")
        self.assertEqual(os.listdir(self.inbox), ["photos"])
        self.assertEqual(len(os.listdir(self.inbox / "photos")), 10)

    def test_by_code_they_are_named_before_the_code_is_made(self) -> None:
        self.lock_some()
        alone = self.user("ann", "send", self.photos / "private")
        self.assertRaises(EOFError, alone.line)
        self.assert_fails(alone, 1, "Permission denied")
        sender = self.user("ann", "send", self.photos, "--exclude", "[0-4].jpg")
        code = sender.line()
        self.assertIn("Will leave out: photos/lost+found cannot be read", sender.errors())
        for end in [self.user("bob", "receive", code, "--yes", "--dir", self.inbox), sender]:
            self.assert_fails(end, 1, "Left out: photos/private cannot be read")
        self.assertEqual(len(os.listdir(self.inbox / "photos")), 5)

    def test_a_folder_that_the_receiver_cannot_write_costs_only_its_own_files(self) -> None:
        (self.photos / "album").mkdir()
        (self.photos / "album").chmod(0o555)
        self.assertEqual([end.wait() for end in self.transfer([self.photos])], [0, 0])
        (self.photos / "album").chmod(0o755)
        for name in ["album/new", "new"]:
            (self.photos / name).write_text("new")
            (self.photos / name).chmod(0o444)
        (self.photos / "album").chmod(0o555)
        for end in self.transfer([self.photos]):
            self.assert_fails(end, 1, "photos/album/new cannot be stored: Permission denied")
        self.assertTrue((self.inbox / "photos/new").exists())
        ends = self.transfer([self.photos], "--if-exists=replace")
        self.assertEqual([end.wait() for end in ends], [0, 0])
        self.assertEqual((self.inbox / "photos/album/new").read_text(), "new")
        self.assertEqual((self.inbox / "photos/album").stat().st_mode & 0o777, 0o555)

    def test_a_read_only_file_arrives_and_stays_so(self) -> None:
        (self.photos / "0.jpg").chmod(0o444)
        self.assertEqual([end.wait() for end in self.transfer([self.photos / "0.jpg"])], [0, 0])
        self.assertEqual((self.inbox / "0.jpg").stat().st_mode & 0o222, 0)

    def test_each_choice_for_what_exists(self) -> None:
        letter = self.home / "letter.txt"
        for text, choice, status, stored in [
                ("one", "fail", 0, ["one"]), ("two", "fail", 1, ["one"]),
                ("two", "skip", 0, ["one"]), ("two", "rename", 0, ["two", "one"]),
                ("three", "replace", 0, ["two", "three"])]:
            letter.write_text(text)
            ends = self.transfer([letter], "--if-exists", choice)
            self.assertEqual([end.wait() for end in ends], [status, status], choice)
            self.assertEqual(["--if-exists" in end.errors() for end in ends], [status == 1] * 2)
            self.assertEqual([path.read_text() for path in sorted(self.inbox.iterdir())], stored)

    def test_a_link_to_the_outside_is_missed_unless_it_is_followed(self) -> None:
        (self.home / "far").write_text("far")
        (self.photos / "away").symlink_to("../far")
        for end in self.transfer([self.photos]):
            self.assert_fails(end, 1, "photos/away is a link that points outside")
        ends = self.transfer([self.photos, "--follow-links"])
        self.assertEqual([end.wait() for end in ends], [0, 0])
        self.assertEqual((self.inbox / "photos/away").read_text(), "far")

    def test_max_size_is_named_at_both_ends(self) -> None:
        for size, limit in [("69", 69), ("0.05K", 51), ("0.05kB", 50)]:
            for end in self.transfer([self.photos], "--max-size", size):
                self.assert_fails(end, 1, f"the limit of {limit} bytes")
        self.assertEqual(os.listdir(self.inbox), [])


class Pipes(LoopbackCase):
    def receiver(self) -> tuple[Process, str]:
        self.found_network()
        receiver = self.warren("bob", "receive", "--stdout", "--from-anyone", "--json")
        until(lambda: "\n" in receiver.errors(), "it is ready")
        return receiver, json.loads(receiver.errors())["id"]

    def test_standard_input_reaches_standard_output_and_nothing_else_does(self) -> None:
        receiver, bob = self.receiver()
        sample = self.work.sample(3 << 20)
        sender = self.work.start("sh", "-c", 'cat "$0" | "$@"', sample, BIN / "warren", "--state",
                                 self.work.path / "ann", "send", bob, "-", "--name", "x.tar")
        self.assertEqual(receiver.output(), sample.read_bytes())
        self.assertIn(b"Sent 1 file", sender.output())

    def test_a_transfer_that_is_cut_off_fails(self) -> None:
        receiver, bob = self.receiver()
        sender = self.warren("ann", "send", bob, "-", stdin=subprocess.PIPE)
        assert sender.popen.stdin
        sender.popen.stdin.write(b"begun\n")
        self.assertEqual(receiver.line(), "begun")
        self.assertEqual(sender.stop(signal.SIGINT), 1)
        self.assert_fails(receiver, 1, "the output is not complete")

    def test_a_receiver_that_is_stopped_before_any_transfer_fails(self) -> None:
        self.assertEqual(self.receiver()[0].stop(), 1)

    def test_both_work_by_code(self) -> None:
        self.found_network()
        sample, inbox = self.work.sample(1000), self.work.fresh("inbox")
        with sample.open("rb") as content:
            code = self.warren("ann", "send", "-", "--name=x.tar", stdin=content).line()
        receiver = self.warren("bob", "receive", code, "--yes", "--dir", inbox)
        receiver.output()
        self.assertIn("of unknown size", receiver.errors())
        code = self.warren("ann", "send", inbox / "x.tar").line()
        self.assertEqual(self.warren("bob", "receive", code, "--yes", "--stdout").output(),
                         sample.read_bytes())

    def test_wrong_usage(self) -> None:
        receive = ["receive", "--from-anyone"]
        for words, text in [(["send", __file__, "-"], "by itself"),
                            (["send", "-", "--name=a/b"], "no slash"),
                            (["send", __file__, __file__, "--name=x"], "single PATH"),
                            ([*receive, "--stdout", "--dir=x"], "excludes"),
                            ([*receive, "--dir=x", "--if-exists=merge"], "rename or replace"),
                            ([*receive, "--dir=x", "--max-size=-1"], "such as 500M"),
                            ([*receive, "--dir=x", "--max-size=5 apples"], "such as 500M")]:
            with self.subTest(words):
                self.assert_fails(self.warren("ann", *words), 2, text)
