import json
import os
import pty
import re
import signal
import subprocess
import termios

from cli.case import LoopbackCase
from support.programs import BIN, digest, partial_bytes, until


class Commands(LoopbackCase):
    def test_node_prints_its_address_and_answers_pings(self) -> None:
        self.found_network()
        node = self.warren("bob", "node")
        self.assertRegex(node.line(), rf"^{self.id_of('bob')}@127\.0\.0\.1:\d+$")
        ping = self.warren("alice", "ping", self.id_of("bob").upper(), "--count=2", "--json",
                           "--wait-direct=60")
        pongs = [json.loads(line) for line in ping.output().splitlines()]
        self.assertEqual([pong["path"] for pong in pongs], ["direct"] * 2)
        self.assertGreater(pongs[0]["rtt_ms"], 0)
        self.assertEqual(node.stop(signal.SIGINT), 0)

    def test_bootstrap_may_be_a_name_and_a_list_with_a_dead_entry(self) -> None:
        self.found_network()
        founder, _, address = self.work.env["WARREN_BOOTSTRAP"].partition("@")
        bootstrap = "127.0.0.1:9, localhost:" + address.split(":")[1]
        ping = self.warren("alice", "--bootstrap", bootstrap, "ping", founder, "--count=1")
        self.assertIn(b"direct", ping.output())

    def test_the_line_that_a_node_prints_is_enough_to_reach_it(self) -> None:
        line = self.warren("bob", "node").line()
        ping = self.warren("alice", "ping", line, "--count=1", "--wait-direct=0.5", "--json")
        self.assertEqual(ping.event()["peer"], self.id_of("bob"))

    def test_wrong_usage_is_json_too_and_a_failed_output_is_a_failure(self) -> None:
        self.assertIn("ID", self.warren("me", "--json", "ping").event()["error"])
        full = self.work.start("sh", "-c", f"exec {BIN}/warren secret > /dev/full")
        self.assert_fails(full, 1, "cannot write")

    def test_each_mistake_is_named(self) -> None:
        self.found_network()
        founder, _, address = self.work.env["WARREN_BOOTSTRAP"].partition("@")
        mistyped = founder[:9] + ("b" if founder[9] == "a" else "a") + founder[10:]
        mistakes = [
            (["ping", mistyped], 2, "mistyped"),
            (["ping", self.id_of("absent")], 1, "peer not found"),
            (["ping", founder, "--bootstrap=127.0.0.1:9"], 1, "127.0.0.1:9 does not answer"),
            (["ping", founder, "--network=other"], 1, "does not answer"),
            (["node", "--listen", address], 1, "Address already in use"),
            (["node", "--listen", "4870"], 2, "HOST:PORT"),
            (["send", founder, "/no/such/file"], 1, "No such file"),
            (["send", founder, __file__], 1, "warren receive"),
            (["connect", founder, "none"], 1, "does not offer"),
            (["receive", "--dir=."], 2, "--from"),
            (["id", "--strategy=fast"], 2, "relay-only"),
            (["frobnicate", "x"], 2, '"frobnicate" is no command'),
            (["mail", "list"], 2, "send read (see `warren mail --help`)"),
            (["put", "a", "b", "--lifetime=1h"], 2, "needs SECONDS from 1 to 604800"),
            (["node", "--bootstrap=http://127.0.0.1:9"], 2, "not of the form HOST:PORT"),
        ]
        started = [self.warren(f"user{i}", *words) for i, (words, _, _) in enumerate(mistakes)]
        for process, (words, status, message) in zip(started, mistakes):
            with self.subTest(words):
                self.assert_fails(process, status, message)

    def test_flag_wins_over_variable_and_that_over_file(self) -> None:
        expected = {name: self.id_of("me", "--network", name) for name in "abc"}
        config = self.work.path / ".config/warren/config.toml"
        config.parent.mkdir(parents=True)
        for encoding in ["utf-8", "utf-8-sig", "utf-16", "utf-16-be"]:
            config.write_text('# mine\r\n\r\n network = "a" \r\n', encoding)
            self.assertEqual(self.id_of("me"), expected["a"])
        self.work.env["WARREN_NETWORK"] = "b"
        self.assertEqual(self.id_of("me"), expected["b"])
        self.assertEqual(self.id_of("me", "--network=c"), expected["c"])
        config.write_text('json = true\n')
        self.assertEqual(self.id_of("me", "--json=false"), expected["b"])
        config.write_text('json = true\nbootstap = "x"\n')
        self.assert_fails(self.warren("me", "id"), 2, "line 2: bootstap is not a known key")

    def test_secret_is_the_same_however_it_was_saved(self) -> None:
        secret = self.work.fresh("secret")
        ids = set()
        for content in [b"sesame", b"sesame\n", "sesame\r\n".encode("utf-8-sig"),
                        "sesame".encode("utf-16")]:
            secret.write_bytes(content)
            ids.add(self.id_of("me", "--network-secret-file", secret))
        self.assertEqual(len(ids), 1)
        self.assertNotIn(self.id_of("me"), ids)

    def test_listen_and_connect_carry_both_directions(self) -> None:
        self.found_network()
        up, down = self.work.sample(30 << 20), self.work.sample(1000)
        with down.open("rb") as answer, up.open("rb") as question:
            listener = self.warren("bob", "listen", "pipe", stdin=answer)
            until(lambda: "Listening" in listener.errors(), "it listens")
            caller = self.warren("alice", "connect", self.id_of("bob"), "pipe", stdin=question)
        self.assertTrue(listener.output() == up.read_bytes())
        self.assertEqual(caller.output(), down.read_bytes())

    def test_failing_input_or_output_ends_both_ends_with_an_error(self) -> None:
        self.found_network()
        connect = f"{BIN}/warren --state {self.work.path}/alice connect {self.id_of('bob')} pipe"
        for command, message in [(f"{connect} < /", "cannot read the input"),
                                 (f"{connect} > /dev/full", "cannot write")]:
            with self.work.sample(30 << 20).open("rb") as content:
                listener = self.warren("bob", "listen", "pipe", stdin=content)
            until(lambda: "Listening" in listener.errors(), "it listens")
            caller = self.work.start("sh", "-c", "exec " + command, stdin=subprocess.PIPE)
            self.assert_fails(caller, 1, message)
            self.assertEqual(listener.wait(), 1)

    def test_put_and_get(self) -> None:
        self.found_network()
        get = ["get", self.id_of("alice"), "status"]
        self.assert_fails(self.warren("bob", *get), 1, "no such record")
        for value in ["away", "back\x1b[2J"]:
            self.warren("alice", "put", "status", value).output()
        self.assertEqual(self.warren("bob", *get).output(), b"back\\x1b[2J\n")
        self.assertEqual(self.warren("bob", *get, "--json").event()["value"], "back\x1b[2J")
        self.assert_fails(self.warren("alice", "put", "status", "x" * 1001), 2, "1,000 bytes")

    def test_mail_needs_a_known_key_and_is_read_once(self) -> None:
        self.found_network()
        send = ["mail", "send", self.id_of("bob")]
        self.assert_fails(self.warren("alice", *send, "early"), 1, "key cannot be found")
        self.assertEqual(self.warren("bob", "mail", "read").output(), b"")
        for text in ["one", "two\nlines"]:
            self.warren("alice", *send, text).output()
        alice = self.id_of("alice")
        self.assertEqual(self.warren("bob", "mail", "read").output().decode(),
                         f"{alice}: one\n{alice}: two\n  lines\n")
        self.assertEqual(self.warren("bob", "mail", "read").output(), b"")

    def test_demo_sends_a_file_both_ways(self) -> None:
        for file in ["--json", __file__]:
            lines = self.warren("nobody", "demo", "--json", file).output().splitlines()
            self.assertEqual([json.loads(line)["path"] for line in lines], ["direct", "relayed"])


class Transfers(LoopbackCase):
    def setUp(self) -> None:
        super().setUp()
        # Through a relay with a cap, a transfer lasts long enough to be interrupted.
        self.work.env["WARREN_MAX_RELAY_RATE"] = "10000000"
        self.found_network()
        self.inbox = self.work.path / "inbox"
        self.sample = self.work.sample(12 << 20)
        self.receive = ["receive", "--dir", str(self.inbox), "--from", self.id_of("alice")]
        self.send = ["send", self.id_of("bob"), str(self.sample), "--json"]

    def test_resumes_after_either_end_is_killed(self) -> None:
        receiver = self.warren("bob", *self.receive)
        receiver.line()
        sender = self.warren("alice", *self.send, "--strategy=relay-only")
        until(lambda: partial_bytes(self.inbox) > 1 << 20, "some has arrived")
        sender.stop(signal.SIGKILL)
        sender = self.warren("alice", *self.send, "--strategy=relay-only")
        until(lambda: partial_bytes(self.inbox) > 3 << 20, "more has arrived")
        receiver.stop(signal.SIGKILL)
        self.assertEqual(sender.stop(), 1)
        self.assertFalse((self.inbox / self.sample.name).exists())

        receiver = self.warren("bob", *self.receive, "--once")
        receiver.line()
        self.assertGreater(self.warren("alice", *self.send).event()["reused_bytes"], 3 << 20)
        self.assertEqual(receiver.wait(), 0)
        self.assertEqual(os.listdir(self.inbox), [self.sample.name])
        self.assertEqual(digest(self.inbox / self.sample.name), digest(self.sample))

    def test_stranger_is_refused_and_does_not_end_once(self) -> None:
        receiver = self.warren("bob", *self.receive, "--once")
        receiver.line()
        self.assert_fails(self.warren("mallory", *self.send), 1, "does not take files from")
        self.assertEqual(self.warren("alice", *self.send).wait(), 0)
        self.assertIn(b"Received 1 file", receiver.output())

    def test_terminal_shows_progress_rate_and_path(self) -> None:
        self.warren("bob", *self.receive).line()
        screen, terminal = pty.openpty()
        self.addCleanup(os.close, screen)
        self.addCleanup(os.close, terminal)
        subprocess.run([BIN / "warren", "--state", self.work.path / "alice", *self.send,
                        "--strategy=relay-only"], env=self.work.env, stderr=terminal,
                       stdout=subprocess.DEVNULL, check=True, timeout=120)
        self.assertRegex(os.read(screen, 4096).decode(), r"\d+% .* of 12.6 MB .*B/s  relayed")

    def test_progress_fits_a_terminal_that_shrinks(self) -> None:
        self.warren("bob", *self.receive).line()
        screen, terminal = pty.openpty()
        self.addCleanup(os.close, screen)
        self.addCleanup(os.close, terminal)
        termios.tcsetwinsize(terminal, (24, 120))
        with subprocess.Popen([BIN / "warren", "--state", self.work.path / "alice", *self.send,
                               "--strategy=relay-only"], env=self.work.env, stderr=terminal,
                              stdout=subprocess.DEVNULL):
            shown = b""
            while b"%" not in shown:
                shown += os.read(screen, 4096)
            termios.tcsetwinsize(terminal, (24, 30))
        shown += os.read(screen, 4096)
        lines = re.findall(r"\r([^\r]*%[^\r]*)\x1b", shown.decode())
        self.assertRegex(lines[0], r"% \[#*-+\] .* of 12.6 MB  relayed  sample")
        self.assertRegex(lines[-1], r"^ *\d+% \[[#-]{8}\](  \d+:\d\d left)?$")


class Examples(LoopbackCase):
    def setUp(self) -> None:
        super().setUp()
        del self.work.env["WARREN_DIFFICULTY"]
        self.found_network()
        self.network = ["127.0.0.1:0", self.work.env["WARREN_BOOTSTRAP"]]

    def test_echo(self) -> None:
        server = self.work.start(BIN / "echo", *self.network).line()
        client = self.work.start(BIN / "echo", *self.network, server, "hello, warren")
        self.assertEqual(client.output(), b"hello, warren\n")

    def test_chat(self) -> None:
        people = []
        for _ in range(3):
            people.append(self.work.start(BIN / "chat", *self.network, "room",
                                          stdin=subprocess.PIPE))
            self.assertEqual(people[-1].line(), "joined")
        assert people[0].popen.stdin
        people[0].popen.stdin.write(b"hello, room\n")
        people[0].popen.stdin.write(b"\x1b[2Jgoodbye\n")
        people[0].popen.stdin.close()
        self.assertEqual(people[0].output(), b"")
        for person in people[1:]:
            self.assertEqual({person.line().split(": ")[1] for _ in range(2)},
                             {"hello, room", "[2Jgoodbye"})

    def test_file_transfer(self) -> None:
        sample, inbox = self.work.sample(100_000), self.work.fresh("inbox")
        receiver = self.work.start(BIN / "file_transfer", *self.network, inbox)
        sender = self.work.start(BIN / "file_transfer", *self.network, receiver.line(), sample)
        self.assertEqual(sender.output(), b"sent 100000 bytes\n")
        self.assertEqual(receiver.output(), b"received 100000 bytes\n")
        self.assertEqual(digest(inbox / sample.name), digest(sample))
