"""Codes over a configured overlay, and the names of contacts."""

from cli.case import LoopbackCase
from support.programs import Word


class Codes(LoopbackCase):
    def setUp(self) -> None:
        super().setUp()
        self.found_network()
        self.sample = self.work.sample(1000)
        self.inbox = self.work.fresh("inbox")

    def test_typo_and_missing_terminal_do_not_spend_the_code(self) -> None:
        sender = self.warren("ann", "send", self.sample)
        code = sender.line()
        self.assertRegex(code, "^[0-9A-Z]{5}-[0-9A-Z]{5}-[0-9A-Z]{4}$")
        typo = code[:10] + ("1" if code[10] == "0" else "0") + code[11:]
        self.assert_fails(self.warren("bob", "receive", typo, "--yes", "--dir", self.inbox), 2,
                          "is mistyped")
        self.assert_fails(self.warren("bob", "receive", code, "--dir", self.inbox), 2, "--yes")
        self.assert_fails(self.warren("bob", "receive", code, "--yes", "--dir", self.sample), 1,
                          self.sample.name)

        receiver = self.warren("bob", "receive", code, "--yes", "--dir", self.inbox, "--json")
        self.assertEqual(receiver.event(), {"event": "offer", "peer": self.id_of("ann"),
                                            "names": [self.sample.name], "files": 1, "bytes": 1000})
        self.assertEqual((receiver.wait(), sender.wait()), (0, 0))
        self.assertEqual((self.inbox / self.sample.name).read_bytes(), self.sample.read_bytes())
        self.assertNotIn("Mainline", sender.errors() + receiver.errors())

    def test_one_identity_can_be_at_both_ends(self) -> None:
        code = self.warren("ann", "send", self.sample).line()
        self.warren("ann", "receive", code, "--yes", "--dir", self.inbox).output()
        self.assertTrue((self.inbox / self.sample.name).exists())

    def test_code_for_files_makes_no_contact(self) -> None:
        sender = self.warren("ann", "send", self.sample)
        for end in [self.warren("bob", "pair", sender.line(), "--name", "ann"), sender]:
            self.assert_fails(end, 1, "for something else")
        self.assertEqual(self.warren("bob", "contacts").output(), b"")

    def test_first_word_of_send_is_told_apart(self) -> None:
        bob = self.id_of("bob")
        self.warren("ann", "contacts", "add", "bob", bob).output()
        self.warren("ann", "contacts", "add", self.sample.name, bob).output()
        mistyped = bob[:-1] + ("a" if bob[-1] != "a" else "b")
        cases: list[tuple[list[Word], int, str]] = [
                ([mistyped, self.sample], 2, "checksum is wrong"),
                ([bob[:-1], self.sample], 2, "39 characters"),
                (["bobby", self.sample], 2, "a file or in `warren contacts`"),
                (["bob"], 2, "name what to send"),
                ([bob], 2, "name what to send"),
                (["missing.txt"], 1, "No such file"),
                (["missing.txt", self.sample], 1, "No such file"),
                (["bob", self.sample, "--lifetime=5"], 2, "--lifetime")]
        for words, status, text in cases:
            with self.subTest(words):
                self.assert_fails(self.warren("ann", "send", *words), status, text)
        both = self.work.start("env", "-C", self.work.path, self.warren("ann", "id").command[0],
                               "--state=ann", "send", self.sample.name, "other")
        self.assert_fails(both, 2, "both a contact and a file")

    def test_names_go_wherever_an_id_does(self) -> None:
        pairing = self.warren("ann", "pair", "--name", "Bob")
        self.warren("bob", "pair", pairing.line(), "--name", "ann").output()
        pairing.output()
        bob = self.warren("bob", "receive", "--dir", self.inbox, "--from", "ann").line()
        self.assertEqual(self.warren("ann", "contacts").output().decode(), f"{bob}  Bob\n")
        self.warren("ann", "send", "bob", self.sample).output()
        self.assertEqual(self.warren("ann", "ping", "BOB", "--json").event()["peer"], bob)

        self.assert_fails(self.warren("ann", "pair", "--name", "bob"), 1, "contacts remove")
        self.assert_fails(self.warren("ann", "contacts", "add", "bob", self.id_of("cat")), 1,
                          "another node's name")
        for name in ["a/b", "two words", "x" * 33, "\x1b[2J", "a,b", ".hidden"]:
            self.assert_fails(self.warren("ann", "contacts", "add", name, bob), 2, "a name is")
        self.assert_fails(self.warren("ann", "contacts", "add", "rob", f"{bob}@127.0.0.1:9"), 2,
                          "no address")
        for flag in ["--bootstrap=public", "--no-lan-discovery"]:
            added = self.warren("ann", "contacts", "add", "bob", bob, "--json", flag).event()
            self.assertTrue(added["public"])
        self.warren("ann", "contacts", "remove", "bob").output()
        self.assert_fails(self.warren("ann", "contacts", "remove", "bob"), 1, "is no contact")
        self.assert_fails(self.warren("ann", "ping", "bob"), 2, "warren contacts")
