"""warren.exe under Wine, with this machine's `warren` at the other end."""

import signal
import subprocess
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import IO, Union

from cli.case import LoopbackCase
from cross.case import WARREN_EXE, contents, make_folder, start_wine
from lab.case import LabCase
from lab.mainline import Mainline
from lab.network import Host
from support.programs import Process, Word, until


class OnLoopback(LoopbackCase):
    def setUp(self) -> None:
        super().setUp()
        self.wine = start_wine(self, self.work)
        self.found_network()
        self.inbox = self.work.fresh("inbox ü")

    def windows(self, *words: Word, stdin: Union[int, IO[bytes]] = subprocess.DEVNULL) -> Process:
        return self.work.start(*self.wine, WARREN_EXE, *words, stdin=stdin)

    def receiver(self, *flags: Word) -> Process:
        return self.windows("receive", "--dir", self.inbox, "--from-anyone", *flags)

    def test_state_is_under_localappdata_and_the_key_is_private(self) -> None:
        identity = self.windows("id").output()
        self.assertRegex(identity, rb"^\w+\n$")
        self.assertEqual(self.windows("id").output(), identity)
        [key] = self.work.path.glob("wine-*/drive_c/users/*/AppData/Local/warren/identity-*.key")
        # Wine gives a user's rights to the group too.
        self.assertEqual(key.stat().st_mode & 0o007, 0)
        self.assertEqual(self.id_of(str(key.parent)), identity.decode().strip())

    def test_names_that_windows_cannot_keep_are_replaced(self) -> None:
        folder = self.work.fresh("outbox") / "odd"
        (folder / "aux").mkdir(parents=True)
        names = ["CON", "nul.tar.gz", "com1.a.b", "a:b", "..\\x", "C:\\x", "dot.", "space ",
                 "aux/inner", "Case", "case", "why?"]
        for name in names:
            (folder / name).write_text(name)
        sender = self.warren("ann", "send", self.receiver().line(), folder)
        sender.output()
        stored = {path.read_text(): str(path.relative_to(self.inbox / "odd"))
                  for path in self.inbox.rglob("*") if path.is_file()}
        self.assertEqual(sorted(stored), sorted(names))
        self.assertEqual(len([name for name in names if stored[name] == name]), 1)
        for name, start in [("CON", "CON~"), ("a:b", "a_b~"), ("com1.a.b", "_com1.a~")]:
            self.assertTrue(stored[name].startswith(start), stored[name])
            self.assertIn(stored[name], sender.errors())
        self.assertEqual([path.name for path in self.inbox.iterdir()], ["odd"])

    def test_long_paths_go_there_and_back(self) -> None:
        folder = make_folder(self.work)
        deep = folder.joinpath(*["ж" * 100] * 4)
        deep.mkdir(parents=True)
        (deep / "end.txt").write_text("deep")
        self.inbox = self.inbox / ("x" * 200) / ("y" * 200)
        receiver = self.receiver("--state", self.work.fresh("state") / ("z" * 250))
        self.warren("ann", "send", receiver.line(), folder).output()
        back = self.work.fresh("back")
        ann = self.warren("ann", "receive", "--dir", back, "--from-anyone").line()
        self.windows("send", ann, self.inbox / folder.name).output()
        self.assertEqual(contents(back / folder.name), contents(folder))

    def test_wildcards_are_expanded(self) -> None:
        folder = make_folder(self.work)
        ann = self.warren("ann", "receive", "--dir", self.inbox, "--from-anyone").line()
        self.windows("send", ann, folder / "1?.txt", folder / "*.bin").output()
        self.assertLessEqual({"10.txt", "19.txt", "large.bin"}, set(contents(self.inbox)))
        self.assertNotIn("2.txt", contents(self.inbox))

    def test_standard_streams_are_binary(self) -> None:
        data = bytes(range(256)) * 4000 + b"\r\n\n\x1a\r"
        (sample := self.work.fresh("sample")).write_bytes(data)
        with sample.open("rb") as first, sample.open("rb") as second:
            listener = self.windows("listen", "pipe", stdin=first)
            until(lambda: "Listening as" in listener.errors(), "it listens")
            caller = self.warren("ann", "connect", listener.errors().split()[-1], "pipe",
                                 stdin=second)
            with ThreadPoolExecutor(2) as pool:
                self.assertEqual(list(pool.map(Process.output, [listener, caller])), [data] * 2)
        receiver = self.windows("receive", "--stdout", "--from-anyone")
        identity = self.windows("id").line()
        with sample.open("rb") as source:
            sender = self.windows("send", identity, "-", "--name", "piped",
                                  "--state", self.work.fresh("state"), stdin=source)
            self.assertEqual(receiver.output(), data)
        sender.output()

    def test_ctrl_c_ends_a_node_in_good_order(self) -> None:
        receiver = self.receiver()
        receiver.line()
        # Wine makes a Ctrl-C of it. A program that did not handle that would fail.
        self.assertEqual(receiver.stop(signal.SIGINT), 0)

    def test_vpn_says_that_it_is_for_linux(self) -> None:
        self.assert_fails(self.windows("vpn", "home", "--secret-file", "x"), 1, "only on Linux")


class BehindNats(LabCase):
    def exchange(self, windows_nat: str, linux_nat: str, path: str) -> None:
        lab = self.make_lab(routers=0)
        Mainline(lab)
        if path == "relayed":
            lab.add("public").warren("node", "--bootstrap", "public").line()
        windows, linux = lab.add(windows_nat), lab.add(linux_nat)
        windows.wrapper, windows.program = start_wine(self, lab, windows), WARREN_EXE

        def send(sender: Host, receiver: Host, folder: Path) -> Path:
            sending, inbox = sender.warren("send", folder), lab.fresh("inbox")
            receiving = receiver.warren("receive", sending.line(), "--dir", inbox, "--yes",
                                        "--json")
            while (event := receiving.event()).get("event") == "offer":
                pass
            receiving.output()
            sending.output()
            self.assertEqual(event["path"], path)
            return inbox / folder.name

        folder = make_folder(lab)
        self.assertEqual(contents(send(windows, linux, send(linux, windows, folder))),
                         contents(folder))

    def test_folder_goes_both_ways_by_code_punched(self) -> None:
        self.exchange("masquerade", "port-restricted", "direct")

    def test_folder_goes_both_ways_by_code_relayed(self) -> None:
        self.exchange("symmetric", "symmetric", "relayed")
