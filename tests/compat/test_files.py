"""Each version as the sender and the receiver of the other."""

import json
import os
import signal
from pathlib import Path

from compat.case import NEW, OLD, CompatCase, Version, both_ways
from support.programs import digest, partial_bytes, until


def describe(folder: Path) -> dict[Path, object]:
    """All that a transfer promises to keep."""
    return {path.relative_to(folder): path.is_dir() or (
        digest(path), path.stat().st_mtime, path.stat().st_mode & 0o100)
        for path in folder.rglob("*")}


class Files(CompatCase):
    @both_ways
    def test_a_folder_arrives_as_it_was(self, one: Version, other: Version) -> None:
        self.router(one)
        folder = self.work.path / "photos"
        (folder / "empty folder").mkdir(parents=True)
        (folder / "empty").touch()
        self.work.sample(3 << 20).rename(folder / "größe")
        self.work.sample(100).rename(folder / "run").chmod(0o755)
        for path in folder.iterdir():
            os.utime(path, (1e9, 1e9))
        receiver = self.receiver(other, "bob", "--from", self.output(one, "ann", "id"))
        bob = self.output(other, "bob", "id")

        stranger = self.warren(one, "eve", "send", bob, folder)
        self.assertEqual(stranger.wait(), 1)
        self.assertIn("does not take files from", stranger.errors())
        self.output(one, "ann", "send", bob, folder)
        self.assertEqual([receiver.event()["event"] for _ in range(2)], ["failed", "received"])
        self.assertEqual(describe(self.inbox / "photos"), describe(folder))

    def test_a_released_receiver_gets_all_but_links_and_streams(self) -> None:
        self.router(NEW)
        folder = self.work.path / "tree"
        (folder / "inner").mkdir(parents=True)
        for number in range(3):
            (folder / f"link{number}").symlink_to("inner")
        (folder / "inner/sparse").write_text("start")
        os.truncate(folder / "inner/sparse", 1 << 20)
        self.receiver(OLD, "bob", "--from-anyone")
        bob = self.output(OLD, "bob", "id")
        sender = self.warren(NEW, "ann", "send", bob, folder)
        self.assertEqual(sender.wait(), 1)
        self.assertIn("link2 is a link, and the receiver's release takes none", sender.errors())
        self.assertEqual(os.listdir(self.inbox / "tree"), ["inner"])
        self.assertEqual(describe(self.inbox / "tree/inner"), describe(folder / "inner"))
        stream = self.warren(NEW, "ann", "send", bob, "-")
        self.assertEqual(stream.wait(), 1)
        self.assertIn("takes no stream", stream.errors())
        # The receiver may still be clearing up after its refusal.
        until(lambda: os.listdir(self.inbox) == ["tree"], "nothing is left of the stream")

    def test_a_released_sender_meets_each_choice_for_what_exists(self) -> None:
        self.router(NEW)
        folder = self.work.path / "tree"
        folder.mkdir()
        for number, (choice, status, stored) in enumerate([
                ("fail", 0, ["a", "a"]), ("fail", 1, ["a", "a"]), ("skip", 0, ["a", "a"]),
                ("rename", 0, ["a", "a", "aaaa", "d"]),
                ("replace", 0, ["aaaa", "aaaaa", "d", "e"])]):
            (folder / "x-grows").write_text("a" * (number + 1))
            (folder / "x-changes").write_text("abcde"[number])
            (folder / f"new{number}").touch()
            receiver = self.receiver(NEW, "bob", "--from-anyone", "--once", f"--if-exists={choice}")
            sender = self.warren(OLD, "ann", "send", self.output(NEW, "bob", "id"), folder)
            self.assertEqual((sender.wait(), receiver.wait()), (status, status), sender.errors())
            self.assertCountEqual(map(Path.read_text, self.inbox.glob("tree/x-*")), stored)
            self.assertTrue((self.inbox / f"tree/new{number}").exists())

    def resume_what_the_old_left(self, sender: Version, receiver: Version) -> None:
        # Through a relay with a cap, a transfer lasts long enough to be interrupted.
        self.router(OLD, "router", "--max-relay-rate=2000000")
        sample = self.work.sample(12 << 20)
        send = ["send", self.output(OLD, "bob", "id"), str(sample), "--json"]
        first = [self.receiver(OLD, "bob", "--from-anyone"),
                 self.warren(OLD, "ann", *send, "--strategy=relay-only")]
        until(lambda: partial_bytes(self.inbox) > 1 << 20, "some has arrived")
        for process in first:
            process.stop(signal.SIGKILL)
        left = partial_bytes(self.inbox)
        self.assertFalse((self.inbox / sample.name).exists())

        second = self.receiver(receiver, "bob", "--from-anyone", "--once")
        self.assertEqual(json.loads(self.output(sender, "ann", *send))["reused_bytes"], left)
        self.assertEqual(second.wait(), 0)
        self.assertEqual(os.listdir(self.inbox), [sample.name])
        self.assertEqual(digest(self.inbox / sample.name), digest(sample))

    @both_ways
    def test_a_partial_file_is_resumed_once_one_end_is_new(self, one: Version,
                                                           other: Version) -> None:
        self.resume_what_the_old_left(one, other)

    def test_a_partial_file_is_resumed_once_both_ends_are_new(self) -> None:
        self.resume_what_the_old_left(NEW, NEW)
