"""Codes and names between hosts behind NATs, with libtorrent's DHT and no Warren node."""

import os
import pty
from typing import Any

from lab.case import LabCase
from lab.codes import CodeTransfer
from lab.faulty_nodes import LIES
from lab.mainline import BUILT_IN_ENTRIES, Mainline
from lab.network import KINDS, Host, expects_direct
from support.programs import Process, until

DIGITS = "0123456789ABCDEFGHJKMNPQRSTVWXYZ"


def with_another_secret(code: str) -> str:
    """Adds (x + 1)(x + 2), a multiple of the check's polynomial, to the last three digits."""
    digits = [DIGITS.index(letter) for letter in code.replace("-", "")]
    return "".join(DIGITS[digit ^ step] for digit, step in zip(digits, [0] * 11 + [1, 3, 2]))


class CodeCase(LabCase):
    def start(self, **nodes: Any) -> None:
        self.lab = self.make_lab(routers=0)
        self.dht = Mainline(self.lab, **nodes)
        self.addCleanup(lambda: self.assertEqual(self.dht.bans(), set()))

    def homes(self) -> tuple[Host, Host]:
        return self.lab.add("port-restricted"), self.lab.add("double-nat")

    def assert_fails(self, process: Process, words: str) -> None:
        self.assertEqual(process.wait(), 1, process.errors())
        self.assertIn(words, process.errors())


class WithNoRouter(CodeCase):
    def test_every_direct_pair_transfers(self) -> None:
        self.start(silent=12)
        for one in KINDS:
            transfers = {other: CodeTransfer(self.lab.add(one))
                         for other in KINDS if expects_direct(one, other)}
            receivers = {other: transfer.redeem(self.lab.add(other))
                         for other, transfer in transfers.items()}
            for other, transfer in transfers.items():
                with self.subTest(sender=one, receiver=other):
                    self.assertEqual(transfer.finish(receivers[other]), "direct")

    def test_pair_that_needs_a_relay_is_told_and_gets_one_from_a_stranger(self) -> None:
        self.start()
        ann, bob, blocked = (self.lab.add(kind) for kind in ["symmetric"] * 2 + ["udp-blocked"])
        transfer, stuck = CodeTransfer(ann), CodeTransfer(blocked)
        without_udp = transfer.redeem(blocked)
        self.assert_fails(transfer.redeem(bob), "warren node --bootstrap public")
        self.assert_fails(without_udp, "without UDP a relay is needed")
        until(lambda: "need a relay" in transfer.sender.errors(), "the sender is told")
        self.assertIn("without UDP a relay is needed", stuck.sender.errors())

        self.assertIn("@", self.lab.add("public").warren("node", "--bootstrap", "public").line())
        self.assertEqual(transfer.finish(transfer.redeem(bob)), "relayed")

    def test_asks_at_a_terminal_and_uses_the_built_in_entry_points(self) -> None:
        self.start()
        for name, answer in zip(BUILT_IN_ENTRIES, ["y", "n", "YES"]):
            hosts = self.homes()
            for host in hosts:
                self.dht.serve_built_in_names(host, [name])
            transfer = CodeTransfer(hosts[0])
            keyboard, terminal = pty.openpty()
            self.addCleanup(os.close, keyboard)
            transfer.inbox.mkdir()
            hosts[1].wrapper += ["env", "-C", str(transfer.inbox)]
            receiver = hosts[1].warren("receive", *transfer.code.lower().split("-"), stdin=terminal)
            os.close(terminal)
            until(lambda: "Accept?" in receiver.errors(), "it asks")
            self.assertIn(f"1 file, 100 kB, for {transfer.inbox}:\n  {transfer.folder.name}/\n",
                          receiver.errors())
            self.assertEqual(receiver.errors().count("Mainline"), 1)
            self.assertEqual(list(transfer.inbox.iterdir()), [])
            os.write(keyboard, f"{answer}\n".encode())
            status = int(answer == "n")
            self.assertEqual((receiver.wait(), transfer.sender.wait()), (status, status))
            self.assertEqual(len(list(transfer.inbox.glob("*/one.jpg"))), 1 - status)

    def test_wrong_used_expired_and_unknown_codes_each_say_so(self) -> None:
        self.start()
        ann, bob = self.homes()
        used = CodeTransfer(ann)
        unknown = used.redeem(self.lab.add("public"), code="0" * 14)
        used.finish(used.redeem(bob))
        self.assert_fails(used.redeem(bob), "it has been used")

        guessed = CodeTransfer(ann)
        self.assert_fails(guessed.redeem(bob, code=with_another_secret(guessed.code)),
                          "the code is wrong")
        self.assert_fails(guessed.sender, "tried a wrong code")

        expired = CodeTransfer(ann, "--lifetime=3")
        self.assert_fails(expired.sender, "the code has expired")
        self.assert_fails(expired.redeem(bob), "it has expired")
        self.assert_fails(unknown, "nobody waits")

    def test_nodes_that_lie_or_drop_change_nothing(self) -> None:
        self.start(liars=6, droppers=6, lies=LIES)
        transfers = [(CodeTransfer(ann), bob) for ann, bob in (self.homes() for _ in range(4))]
        for transfer, receiver in [(one, one.redeem(bob)) for one, bob in transfers]:
            self.assertEqual(transfer.finish(receiver), "direct")

    def test_names_from_a_pairing_are_found_through_mainline_again(self) -> None:
        self.start()
        (desktop, laptop), states = self.homes(), [self.lab.fresh("state") for _ in range(2)]
        pairing = desktop.warren("pair", "--name", "laptop", state=states[0])
        laptop.warren("pair", pairing.line(), "--name", "desktop", state=states[1]).output()
        pairing.output()
        inbox, sample = self.lab.fresh("inbox"), self.lab.sample(1000)
        receiver = laptop.warren("receive", "--dir", inbox, "--from", "desktop", state=states[1])
        self.assertEqual(desktop.warren("contacts", "--json", state=states[0]).event(),
                         {"name": "laptop", "peer": receiver.line(), "public": True})
        desktop.warren("send", "laptop", sample, state=states[0]).output()
        self.assertEqual((inbox / sample.name).read_bytes(), sample.read_bytes())

        own = self.lab.add("public")
        own.warren("node", "--listen=0.0.0.0:4000").line()
        elsewhere = desktop.warren("ping", "laptop", f"--bootstrap={own.address}:4000",
                                   state=states[0])
        self.assertEqual(elsewhere.wait(), 1)
        self.assertIn("not used while another bootstrap is set", elsewhere.errors())


class OnALan(LabCase):
    def test_code_needs_no_internet(self) -> None:
        lab = self.make_lab(routers=0)
        ann = lab.add("port-restricted")
        bob = lab.attach(ann.gateways[0], lab.namespace(), 3)
        lab.env["WARREN_MAINLINE"] = "198.18.200.1:6881"
        transfer = CodeTransfer(ann)
        self.assertEqual(transfer.finish(transfer.redeem(bob)), "direct")
