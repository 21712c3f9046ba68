"""The new version on state folders that the old one wrote."""

import json
import shutil
import signal

from compat.case import NEW, OLD, CompatCase, Version
from support.programs import Process


class State(CompatCase):
    def restart_router(self, version: Version) -> Process:
        address = self.work.env.pop("WARREN_BOOTSTRAP")
        router = self.router(version, "router", "--listen", address.split("@")[1])
        self.assertEqual(self.work.env["WARREN_BOOTSTRAP"], address)
        return router

    def test_identities_stay(self) -> None:
        (key := self.work.fresh("key")).write_text("sesame\n")
        networks: list[list[str]] = [[], ["--network=family"], [f"--network-secret-file={key}"]]
        ids = [self.output(OLD, "ann", "id", *flags) for flags in networks]
        self.assertEqual(len(set(ids)), 3)
        self.assertEqual([self.output(NEW, "ann", "id", *flags) for flags in networks], ids)

    def test_remembered_peers_serve_without_a_bootstrap(self) -> None:
        self.router(OLD)
        ping = ["ping", self.output(OLD, "router", "id"), "--count=1", "--json"]
        self.output(OLD, "ann", *ping)
        address = self.work.env.pop("WARREN_BOOTSTRAP")
        pong = json.loads(self.output(NEW, "ann", *ping))
        self.assertEqual(f"{pong['peer']}@{pong['address']}", address)

    def test_a_holder_keeps_its_records_and_mail(self) -> None:
        router = self.router(OLD)
        ann, bob = (self.output(OLD, who, "id") for who in ["ann", "bob"])
        self.output(OLD, "bob", "mail", "read")
        self.output(OLD, "ann", "mail", "send", bob, "hello")
        self.output(OLD, "ann", "put", "status", "away")
        router.stop(signal.SIGKILL)
        self.restart_router(NEW)
        for reader in [OLD, NEW]:
            self.assertEqual(self.output(reader, "bob", "get", ann, "status"), "away")
        self.assertEqual(self.output(NEW, "bob", "mail", "read"), f"{ann}: hello")

    def test_acknowledged_mail_does_not_come_again(self) -> None:
        router = self.router(OLD)
        ann, bob = (self.output(OLD, who, "id") for who in ["ann", "bob"])
        self.output(OLD, "bob", "mail", "read")
        self.output(OLD, "ann", "mail", "send", bob, "hello")
        unaware = {who: shutil.copytree(self.work.path / who, self.work.fresh(who))
                   for who in ["router", "bob"]}

        def read_at_a_holder_without_the_receipt(version: Version, who: str) -> str:
            nonlocal router
            router.stop(signal.SIGKILL)
            shutil.rmtree(self.work.path / "router")
            shutil.copytree(unaware["router"], self.work.path / "router")
            router = self.restart_router(OLD)
            return self.output(version, who, "mail", "read")

        self.assertEqual(self.output(OLD, "bob", "mail", "read"), f"{ann}: hello")
        self.assertEqual(read_at_a_holder_without_the_receipt(NEW, "bob"), "")
        self.assertEqual(read_at_a_holder_without_the_receipt(NEW, unaware["bob"].name),
                         f"{ann}: hello")
