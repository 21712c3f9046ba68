import itertools
import re
import sys

from lab.case import LabCase
from lab.vpn import Member, iperf_rate
from support.programs import BIN, until

MIXED = ["public", "port-restricted", "masquerade", "symmetric", "udp-blocked"]
LISTEN = """
import socket
udp = socket.socket(type=socket.SOCK_DGRAM)
udp.bind(("", 9999))
print("ready", flush=True)
print(udp.recv(100).decode())
"""
SHOUT = """
import socket
udp = socket.socket(type=socket.SOCK_DGRAM)
udp.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
udp.sendto(b"to all", ("10.9.0.255", 9999))
"""


def all_meet(members: list[Member]) -> None:
    for member in members:
        until(lambda: len(member.paths()) == len(members) - 1, "all members meet")


class VpnTest(LabCase):
    def test_five_members_behind_mixed_nats_meet_and_a_wrong_secret_gets_nothing(self) -> None:
        lab = self.make_lab(ipv6_devices=True)
        members = [Member(lab.add(kind)) for kind in MIXED]
        outsider = Member(lab.add("public"), secret="wrong horse")
        all_meet(members)
        for one, other in itertools.permutations(members, 2):
            self.assertEqual(len(other.addresses), 2)
            for address, headers in zip(other.addresses, [28, 48]):
                self.assertTrue(one.reaches(address, "-Mdo", f"-s{1376 - headers}"), address)
        for one, other in [members[1:3], members[3:5], members[4::-4]]:
            for address in other.addresses:
                self.assertGreater(iperf_rate(one.host, other.host, address, "--bytes=8M"), 0)
        until(lambda: members[1].paths()[members[2].id] == "direct", "the path is direct")
        # No path leads through the tunnel, however near that would seem.
        for member in members:
            for seen in member.status()["members"]:
                self.assertTrue(seen["path_address"].startswith("198.18."), seen)
        self.assertEqual(outsider.paths(), {})
        self.assertNotIn(outsider.id, members[0].paths())

    def test_no_tunnel_runs_through_another(self) -> None:
        lab = self.make_lab(routers=3, ipv6_devices=True)
        hosts = [lab.add("symmetric"), lab.add("symmetric")]
        tunnels = []
        for name, flag in [("work", "--device=tun7"), ("home", "--device=warren0"),
                           ("club", "--tap")]:
            tunnels.append([Member(host, flag, name=name) for host in hosts])
            all_meet(tunnels[-1])
        for one, other in tunnels:
            for address in other.addresses:
                self.assertTrue(one.reaches(address), one.name)
            for member in (one, other):
                seen = member.status()["members"][0]
                self.assertEqual((seen["path"], seen["path_address"][:7]), ("relayed", "198.18."))

    def test_with_tap_a_broadcast_reaches_all(self) -> None:
        lab = self.make_lab(ipv6_devices=True)
        members = [Member(lab.add(kind), "--tap", f"--address=10.9.0.{number}/24")
                   for number, kind in enumerate(MIXED, 1)]
        all_meet(members)
        listeners = [one.host.start(sys.executable, "-c", LISTEN) for one in members[1:]]
        for listener in listeners:
            listener.line()
        members[0].host.start(sys.executable, "-c", SHOUT).output()
        self.assertEqual([listener.line() for listener in listeners], ["to all"] * 4)
        for address in members[4].addresses:
            self.assertTrue(members[3].reaches(address))
            self.assertGreater(iperf_rate(members[3].host, members[4].host, address, "-n8M"), 0)

    def test_killing_all_coordinators_loses_no_direct_packet_and_the_rest_returns(self) -> None:
        lab = self.make_lab(routers=7)
        lab.env["WARREN_BOOTSTRAP"] = ",".join(f"{one.address}:4870" for one in lab.routers)
        ann, bob, cat = (Member(lab.add(kind))
                         for kind in ["port-restricted", "port-restricted", "udp-blocked"])
        all_meet([ann, bob, cat])
        until(lambda: ann.paths()[bob.id] == bob.paths()[ann.id] == "direct", "the path is direct")
        coordinators = ann.status()["coordinators"]
        self.assertEqual(len(coordinators), 3)
        direct = ann.host.start("ping", "-i0.02", "-c200", "-q", bob.addresses[0])
        lab.kill_nodes(coordinators)
        until(lambda: ann.reaches(cat.addresses[0]), "relayed traffic is back")
        all_meet([ann, bob, cat, Member(lab.add("symmetric"))])
        self.assertEqual(re.findall(r"(\d+) received", direct.output().decode()), ["200"])

    def test_a_taken_address_a_spoofed_one_and_missing_privileges(self) -> None:
        lab = self.make_lab(routers=1)
        ann, bob, eve = (Member(lab.add("public"), f"--address=10.9.0.{number}/24")
                         for number in [1, 2, 3])
        with self.assertRaisesRegex(RuntimeError, f"{ann.id} has that address.*--address"):
            Member(lab.add("public"), "--address=10.9.0.1/24")

        eve.host.shell("ip address add 10.9.0.1/32 dev lo")
        before = bob.host.shell("grep warren0 /proc/net/dev").split()[2]
        eve.host.start("ping", "-c1", "-w1", "-I10.9.0.1", "10.9.0.2").wait()
        self.assertTrue(eve.reaches("10.9.0.2"))
        after = bob.host.shell("grep warren0 /proc/net/dev").split()[2]
        self.assertEqual(int(after) - int(before), 1)

        eve.host.shell("ip link delete warren0")
        self.assertEqual(eve.process.wait(), 1)
        self.assertIn("warren0 was deleted", eve.process.errors())

        (key := lab.fresh("key")).write_text("x")
        plain = lab.add("public").start("setpriv", "--bounding-set=-net_admin", BIN / "warren",
                                        "vpn", "office", "--secret-file", key)
        self.assertEqual(plain.wait(), 1)
        self.assertRegex(plain.errors(), "takes root or CAP_NET_ADMIN; run it with sudo")
