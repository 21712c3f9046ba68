"""Passphrases that look alike and differ in their bytes."""

import re
import unicodedata

from cli.case import LoopbackCase
from support.programs import Process

PHRASE = "crème brûlée d'été"


class Passphrases(LoopbackCase):
    def run_with(self, secret: bytes, *words: str) -> Process:
        (file := self.work.fresh("secret")).write_bytes(secret)
        return self.warren(file.name + "-state", *words, "--network-secret-file", file)

    def fingerprint(self, secret: bytes) -> tuple[str, str]:
        doctor = self.run_with(secret, "doctor", "--json")
        return doctor.event()["network_fingerprint"], doctor.errors()

    def test_a_lookalike_is_named_and_stays_another_network(self) -> None:
        plain, notes = self.fingerprint(PHRASE.encode())
        self.assertRegex(plain, r"^\d{3}-\d{3}$")
        self.assertEqual(notes, "")
        self.assertEqual(self.fingerprint(f"{PHRASE}\u00a0\r\n".encode("utf-16")), (plain, ""))
        for cause, secret in {
            "NFD": unicodedata.normalize("NFD", PHRASE).encode(),
            "not UTF-8": PHRASE.encode("cp1252"),
            "read in a Windows code page": PHRASE.encode().decode("cp1252").encode(),
            "no-break space": PHRASE.replace(" ", "\u00a0").encode(),
            "invisible": PHRASE.replace(" ", "\u200b ").encode(),
            "typographic": PHRASE.replace("'", "\u2019").encode(),
            "U+FFFD": PHRASE.replace("è", "\ufffd").encode(),
        }.items():
            with self.subTest(cause):
                other, notes = self.fingerprint(secret)
                self.assertNotEqual(other, plain)
                self.assertEqual(len(notes.splitlines()), 1, notes)
                self.assertIn(cause, notes)
                self.assertNotIn("brû", notes)

    def test_the_name_of_a_network_gets_the_same_warning(self) -> None:
        process = self.warren("ann", "id", "--network", "cafe\u0301")
        process.output()
        self.assertIn("NFD", process.errors())

    def test_a_node_that_cannot_join_still_shows_its_fingerprint(self) -> None:
        self.work.env["WARREN_BOOTSTRAP"] = self.run_with(b"right", "node").line()
        wrong = self.run_with(b"wrong", "doctor")
        right = self.run_with(b"right", "doctor").output().decode()
        self.assertEqual(wrong.wait(), 1)
        shown = re.findall(r"fingerprint (?:is )?(\d{3}-\d{3})", right + wrong.errors())
        self.assertEqual(len(set(shown)), 2, shown)
