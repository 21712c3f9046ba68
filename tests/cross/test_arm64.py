"""The ARM build under QEMU, with this machine's `warren` at the other end."""

from cli.case import LoopbackCase
from cross.case import contents, make_folder
from support.programs import BIN, Word

OWN: list[Word] = [BIN / "warren"]
ARM: list[Word] = ["qemu-aarch64", "-L", BIN.parent / "dependencies/arm64-root",
                   BIN.parent / "arm64/bin/warren"]
# Every ARM processor that QEMU has knows AES, and this one of Intel's does not.
WITHOUT_AES: list[Word] = ["qemu-x86_64", "-cpu", "Nehalem", BIN / "warren"]


class WithThisMachine(LoopbackCase):
    def exchange(self, other: list[Word], cipher: str) -> None:
        self.found_network()
        folder = make_folder(self.work)
        for sender, receiver in [(other, OWN), (OWN, other)]:
            inbox = self.work.fresh("inbox")
            peer = self.work.start(*receiver, "receive", "--dir", inbox, "--from-anyone",
                                   "--state", self.work.fresh("state")).line()
            sending = self.work.start(*sender, "send", peer, folder, "--log=debug",
                                      "--state", self.work.fresh("state"))
            sending.output()
            self.assertEqual(contents(inbox / folder.name), contents(folder))
            self.assertIn(cipher, sending.errors())

    def test_arm_sends_and_receives_a_folder(self) -> None:
        self.exchange(ARM, "AES-128-GCM")

    def test_processor_without_aes_gets_chacha_in_either_role(self) -> None:
        self.exchange(WITHOUT_AES, "CHACHA20-POLY1305")

    def test_arm_is_the_router_and_relay_of_others(self) -> None:
        router = self.work.start(*ARM, "node", "--state", self.work.fresh("state"))
        self.work.env.update(WARREN_BOOTSTRAP=router.line(), WARREN_LIGHT="true")
        bob = self.warren("bob", "receive", "--dir", self.work.fresh("in"), "--from-anyone").line()
        ping = self.warren("ann", "ping", bob, "--count=1", "--json", "--strategy=relay-only")
        self.assertEqual(ping.event()["path"], "relayed")
