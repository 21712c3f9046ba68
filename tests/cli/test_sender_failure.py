import os

from cli.case import LoopbackCase
from support.programs import digest, partial_bytes, until


class SenderFailure(LoopbackCase):
    def test_reaches_the_receiver_in_words_and_another_try_works(self) -> None:
        # Through a relay with a cap, a transfer lasts long enough for its file to change.
        self.work.env["WARREN_BOOTSTRAP"] = self.warren(
            "founder", "node", "--max-relay-rate=2000000").line()
        inbox, sample = self.work.fresh("inbox"), self.work.sample(64 << 20)
        receiver = self.warren("bob", "receive", "--dir", inbox, "--from-anyone", "--light",
                               "--json")
        send = ["send", receiver.event()["id"], sample]
        sender = self.warren("ann", *send, "--strategy=relay-only")
        until(lambda: partial_bytes(inbox) > 0, "the transfer is under way")
        os.truncate(sample, 1000)
        words = f"{sample.name} changed while it was being sent"
        self.assert_fails(sender, 1, words)
        self.assertEqual(receiver.event()["error"], words)

        self.warren("ann", *send).output()
        self.assertEqual(receiver.event()["event"], "received")
        self.assertEqual(digest(inbox / sample.name), digest(sample))
