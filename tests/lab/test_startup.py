"""Commands that start before their network, and routers behind forwarded ports."""

import socket
from pathlib import Path

from lab.case import LabCase, ping, serve
from lab.codes import CodeTransfer
from lab.forwarding import publish
from lab.mainline import WITH_OWN_NAMES, Mainline
from lab.network import Host
from support.programs import PATIENCE, Process, Word, until

WAITING = "Waiting, and trying again"


def own_hosts_file(host: Host) -> Path:
    """The host's commands resolve names by this file alone."""
    (folder := host.lab.fresh("etc")).mkdir()
    (folder / "nsswitch.conf").write_text("passwd: files\ngroup: files\nhosts: files\n")
    (folder / "hosts").write_text("")
    host.wrapper += ["unshare", "--mount", "sh", "-ec", WITH_OWN_NAMES, str(folder)]
    return folder / "hosts"


def await_waiting(process: Process) -> None:
    until(lambda: WAITING in process.errors() or process.popen.poll() is not None, "it waits")


def serving_commands(host: Host, peer: str) -> list[list[Word]]:
    (secret := host.lab.fresh("secret")).write_text("5a" * 32)
    return [["node"], ["receive", "--dir", host.lab.fresh("inbox"), "--from-anyone"],
            ["expose", "ssh", "127.0.0.1:22", "--allow", peer],
            ["forward", "127.0.0.1:0", peer, "ssh"], ["vpn", "home", "--secret-file", secret]]


class Waiting(LabCase):
    def test_what_serves_says_why_once_and_is_ready_with_the_address_and_dns(self) -> None:
        lab = self.make_lab(routers=1)
        gateway, host = lab.add("port-restricted").gateways[0], lab.namespace()
        hosts = own_hosts_file(host)
        lab.env["WARREN_BOOTSTRAP"] = "router.test:4870"
        manager = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
        self.addCleanup(manager.close)
        manager.settimeout(PATIENCE)
        lab.env["NOTIFY_SOCKET"] = str(lab.fresh("notify"))
        manager.bind(lab.env["NOTIFY_SOCKET"])

        commands = serving_commands(host, lab.ids[0]) + [["node", "--listen=192.168.2.3:4871"]]
        processes = [host.warren(*words, "--json") for words in commands]
        for _ in processes:
            self.assertRegex(manager.recv(2000), b"^STATUS=Waiting.*(no network address|not have)")
        once = host.warren("ping", lab.ids[0])
        self.assertEqual(once.wait(), 1)
        self.assertIn("this host has no network address", once.errors())

        lab.attach(gateway, host, 3)
        hosts.write_text(f"{lab.routers[0].address} router.test\n")
        for process in processes:
            self.assertEqual(process.event().get("event"), "ready", process.errors())
            self.assertTrue(manager.recv(2000).startswith(b"READY=1\n"))
        self.assertEqual([process.errors().count(WAITING) for process in processes], [1] * 6)

    def test_public_node_comes_up_with_the_network(self) -> None:
        lab = self.make_lab(routers=0)
        dht = Mainline(lab)
        gateway, host = lab.add("port-restricted").gateways[0], lab.namespace()
        lab.env["WARREN_BOOTSTRAP"] = "public"
        receiver = host.warren("receive", "--dir", lab.fresh("inbox"), "--from-anyone")
        await_waiting(receiver)
        lab.attach(gateway, host, 3)
        peer = receiver.line()
        self.assertEqual(ping(lab.add("public"), peer)["peer"], peer)
        self.assertEqual(dht.bans(), set())

    def test_lan_works_while_the_bootstrap_is_down_and_a_missing_route_is_named(self) -> None:
        lab = self.make_lab(routers=1)
        lab.kill_nodes(lab.ids)
        ann = lab.add("port-restricted")
        bob = lab.attach(ann.gateways[0], lab.namespace(), 3)
        state = lab.fresh("state")
        peer = bob.warren("id", state=state).line()
        receiver = bob.warren("receive", "--dir", lab.fresh("in"), "--from-anyone", state=state)
        transfer = CodeTransfer(ann)
        self.assertEqual(transfer.finish(transfer.redeem(bob)), "direct")
        await_waiting(receiver)
        ann.warren("send", peer, lab.sample(1000)).output()
        self.assertIn("Received 1 file", receiver.line())

        ann.shell("ip route delete default")
        lost = ann.warren("ping", lab.ids[0])
        self.assertEqual(lost.wait(), 1)
        self.assertIn("this host has no route to it", lost.errors())

    def test_routers_that_name_each_other_start_and_restart(self) -> None:
        lab = self.make_lab(routers=0)
        one, other = lab.add("public"), lab.add("public")
        flags = [f"--bootstrap={host.address}:4870" for host in (one, other)]
        nodes = [one.warren("node", flags[1]), other.warren("node", flags[0])]
        self.assertEqual([node.line().split("@")[1] for node in nodes],
                         [f"{one.address}:4870", f"{other.address}:4870"])
        peer = serve(lab.add("port-restricted"), *flags)
        self.assertEqual([node.stop() for node in nodes], [0, 0])
        # It is ready only once the client, which was told, has come back.
        other.warren("node", flags[0]).line()
        lab.env["WARREN_BOOTSTRAP"] = f"{other.address}:4870"
        self.assertEqual(ping(lab.add("port-restricted"), peer)["peer"], peer)


class PublicAddress(LabCase):
    def assert_is_router(self, host: Host, address: str, *flags: str) -> None:
        peer, _, printed = host.warren("node", *flags).line().partition("@")
        self.assertEqual(printed, address)
        # Only routers that have taken it in can tell a caller that address.
        caller = host.lab.add("symmetric")
        self.assertEqual(ping(caller, peer, 10)["address"], address)
        client = host.lab.add("port-restricted").warren("doctor", "--json", "--no-port-mapping")
        self.assertIn(peer, client.event()["homes"])

    def test_published_port_makes_a_router_and_doctor_knows(self) -> None:
        lab = self.make_lab(routers=2)
        host = lab.add("port-restricted")
        outside = host.gateways[0].address
        publish(host, 14870)

        def advice(*flags: str) -> str:
            found = host.warren("doctor", "--json", "--no-port-mapping", *flags).event()
            return " ".join(found["advice"])

        self.assertIn("--public-address", unasked := advice("--listen=[::]:4870"))
        self.assertNotIn("--listen", unasked)
        self.assertIn("Nothing arrives", advice(f"--public-address={outside}:14871"))
        self.assertIn("Nothing is needed", advice(f"--public-address={outside}:14870"))
        self.assert_is_router(host, f"{outside}:14870", f"--public-address={outside}:14870")
        self.assertIn("Another program has port 4870", advice())

    def test_own_port_is_tried_unasked(self) -> None:
        host = self.make_lab(routers=2).add("symmetric")
        publish(host, 4870)
        self.assert_is_router(host, f"{host.gateways[0].address}:4870")

    def test_it_may_be_a_name_for_another_address_than_packets_leave_from(self) -> None:
        host = self.make_lab(routers=2).add("port-restricted")
        floating = host.gateways[0].address + "0"
        host.gateways[0].shell(f"ip address add {floating}/24 dev wan")
        publish(host, 14870, floating)
        own_hosts_file(host).write_text(f"{floating} router.test\n")
        self.assert_is_router(host, f"{floating}:14870", "--public-address=router.test:14870")
