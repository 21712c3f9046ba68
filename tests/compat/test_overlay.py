"""Each version as the only router, home, relay or holder of the other."""

import itertools
import json

from compat.case import CompatCase, Version, both_ways
from support.programs import digest, until


class Overlay(CompatCase):
    @both_ways
    def test_a_router_admits_another_and_leads_to_it(self, one: Version, other: Version) -> None:
        self.router(one, "first")
        self.router(other, "second")
        until(lambda: self.metric("contacts", "first") == self.metric("contacts", "second") == 1,
              "each has the other in its table")
        second = self.output(other, "second", "id")
        # Each caller starts with nothing but the first router's address.
        for caller in [one, other]:
            pong = self.output(caller, caller.name, "ping", second, "--count=1", "--json",
                               "--wait-direct=60")
            self.assertEqual(json.loads(pong)["path"], "direct")

    @both_ways
    def test_a_home_introduces_callers(self, one: Version, other: Version) -> None:
        self.router(one)
        callees = [self.warren(version, version.name, "node").line() for version in [one, other]]
        self.assertEqual(self.metric("attached"), 2)
        for caller, callee in itertools.product([one, other], callees):
            pong = self.output(caller, "ann", "ping", callee, "--count=1", "--json",
                               "--strategy=direct-only")
            self.assertEqual(json.loads(pong)["path"], "direct")
        self.assertEqual(self.metric("relayed_bytes_total"), 0)

    @both_ways
    def test_a_relay_carries_a_stream(self, one: Version, other: Version) -> None:
        self.router(one)
        for extra, (sender, receiver) in enumerate([(other, other), (one, other), (other, one)]):
            sample, bob = self.work.sample((1 << 20) + extra), f"bob{extra}"
            self.receiver(receiver, bob, "--from-anyone")
            before = self.metric("relayed_bytes_total")
            sent = self.output(sender, "ann", "send", self.output(receiver, bob, "id"), sample,
                               "--strategy=relay-only", "--json")
            self.assertEqual(json.loads(sent)["path"], "relayed")
            self.assertGreater(self.metric("relayed_bytes_total") - before, 1 << 20)
            self.assertEqual(digest(self.inbox / sample.name), digest(sample))

    @both_ways
    def test_a_holder_keeps_records(self, one: Version, other: Version) -> None:
        self.router(one)
        ann = self.output(one, "ann", "id")
        # The second record must replace the first.
        for writer in [one, other]:
            self.output(writer, "ann", "put", "status", writer.name)
            for reader in [one, other]:
                self.assertEqual(self.output(reader, "bob", "get", ann, "status"), writer.name)
        self.assertGreater(self.metric("stored_items"), 0)

    @both_ways
    def test_a_holder_keeps_mail_until_it_is_read(self, one: Version, other: Version) -> None:
        self.router(one)
        ann = self.output(one, "ann", "id")
        for reader in [one, other]:
            self.assertEqual(self.output(reader, reader.name, "mail", "read"), "")
            recipient = self.output(reader, reader.name, "id")
            for writer in [one, other]:
                self.output(writer, "ann", "mail", "send", recipient, writer.name)
            self.assertCountEqual(self.output(reader, reader.name, "mail", "read").splitlines(),
                                  [f"{ann}: old", f"{ann}: new"])
            # With the reader's own notes gone, only its receipts keep the mail from coming again.
            next((self.work.path / reader.name).glob("mail-*.db")).unlink()
            self.assertEqual(self.output(reader, reader.name, "mail", "read"), "")

    @both_ways
    def test_a_network_with_a_secret_is_the_same(self, one: Version, other: Version) -> None:
        key = self.work.fresh("key")
        self.output(one, "router", "secret", key)
        self.work.env.update(WARREN_NETWORK="family", WARREN_NETWORK_SECRET_FILE=str(key))
        self.router(one)
        router = self.output(one, "router", "id")
        pong = self.output(other, "ann", "ping", router, "--count=1", "--json")
        self.assertEqual(json.loads(pong)["peer"], router)
