"""Routers that find each other, and are found, through libtorrent's DHT."""

import re

from lab.case import LabCase, ping, serve
from lab.codes import CodeTransfer
from lab.mainline import Mainline
from lab.network import KINDS, Host
from support.programs import until

METRICS = "127.0.0.1:9000"


def contacts_of(host: Host) -> int:
    metrics = host.shell(f"curl -s http://{METRICS}/metrics")
    return int(re.findall(r"^warren_contacts (.*)", metrics, re.M)[0])


class Public(LabCase):
    def setUp(self) -> None:
        self.lab = self.make_lab(routers=0)
        self.dht = Mainline(self.lab, silent=12)
        self.addCleanup(lambda: self.assertEqual(self.dht.bans(), set()))

    def test_with_one_stranger_every_pair_with_udp_connects(self) -> None:
        self.lab.env["WARREN_BOOTSTRAP"] = "public"
        self.lab.add("public").warren("node").line()
        self.dht.announce_dead(next(iter(self.dht.announced())), 30)
        kinds = [kind for kind in KINDS if kind != "udp-blocked"]
        peers = {kind: serve(self.lab.add(kind), "--light") for kind in kinds}
        for caller in kinds:
            host = self.lab.add(caller)
            for callee, peer in peers.items():
                with self.subTest(caller=caller, callee=callee):
                    self.assertEqual(ping(host, peer)["peer"], peer)

    def test_routers_that_start_together_end_as_one_overlay_for_each_secret(self) -> None:
        secret = self.lab.fresh("secret")
        secret.write_text("not for strangers")
        networks: dict[int, list[str]] = {5: [], 3: ["--network-secret-file", str(secret)]}
        hosts = [(self.lab.add("public"), size) for size in networks for _ in range(size)]
        for node in [host.warren("node", "--bootstrap", "public", "--metrics", METRICS,
                                 *networks[size]) for host, size in hosts]:
            node.line()
        until(lambda: all(contacts_of(host) == size - 1 for host, size in hosts),
              "each router knows the others of its network")
        self.assertEqual(sorted(map(len, self.dht.announced().values())), [3, 5])

    def test_what_did_not_ask_talks_to_no_stranger(self) -> None:
        stranger, own, host = (self.lab.add("public") for _ in range(3))
        peer = stranger.warren("node", "--bootstrap", "public").line().split("@")[0]
        state = self.lab.fresh("state")
        host.warren("ping", peer, "--count=1", "--bootstrap", "public", state=state).output()
        host.nft("watch", "chain out { type filter hook output priority 0\n"
                 f"ip daddr {{ 198.19.0.0/16, {stranger.address} }} counter; }}")

        for flags in map(str.split, ["", "--bootstrap=public --listen=127.0.0.1:0",
                                     "--bootstrap=public --friends-only"]):
            self.assertEqual(host.warren("ping", peer, *flags, state=state).wait(), 1)
        bootstrap = "--bootstrap=" + own.warren("node").line()
        transfer = CodeTransfer(host, bootstrap, state=state)
        transfer.finish(transfer.redeem(host, bootstrap))
        self.assertIn("packets 0 ", host.shell("nft list table inet watch"))
