from lab.case import LabCase, ping
from lab.network import UNPACKED, Host
from support.programs import Process, until

CHAINS = """
chain forward { type filter hook forward priority 0; jump miniupnpd; }
chain prerouting { type nat hook prerouting priority -100; jump prerouting_miniupnpd; }
chain postrouting { type nat hook postrouting priority 90; jump postrouting_miniupnpd; }
chain miniupnpd {}
chain prerouting_miniupnpd {}
chain postrouting_miniupnpd {}
"""
# The daemon refuses to work for a reserved address such as the lab's, so it is told another. The
# node believes only a dial-back in any case.
CONFIG = """
ext_ifname=wan
ext_ip=20.0.0.1
listening_ip=lan
enable_natpmp={natpmp}
enable_upnp={upnp}
secure_mode=yes
min_lifetime=2
max_lifetime={lifetime}
uuid=00000000-0000-0000-0000-000000000001
upnp_table_name=filter
upnp_nat_table_name=filter
allow 1024-65535 0.0.0.0/0 1024-65535
"""


def mappings(host: Host) -> str:
    return host.gateways[-1].shell("nft list chain inet filter prerouting_miniupnpd")


class PortMapping(LabCase):
    def setUp(self) -> None:
        self.lab = self.make_lab(routers=3)

    def grants_short_leases(self, host: Host) -> bool:
        """Debian 13's daemon grants no less than two minutes."""
        return " 2.3.1 " in host.shell(f"{UNPACKED}/usr/sbin/miniupnpd --version")

    def start_daemon(self, host: Host, protocol: str) -> Process:
        gateway = host.gateways[-1]
        gateway.nft("filter", CHAINS)
        if protocol == "NAT-PMP":
            # The daemon speaks both on one port. The first byte is the version, and PCP's is 2.
            gateway.nft("old", "chain in { type filter hook input priority 0\n"
                        "udp dport 5351 @th,64,8 2 drop; }")
        config = self.lab.fresh("config")
        upnp = protocol == "UPnP"
        old = self.grants_short_leases(gateway)
        config.write_text(CONFIG.format(lifetime=4 if old else 121, natpmp="no" if upnp else "yes",
                                        upnp="yes" if upnp else "no"))
        daemon = gateway.start(UNPACKED / "usr/sbin/miniupnpd", "-d", "-f", config,
                               "-P", self.lab.fresh("pid"))
        until(lambda: (":1900" if upnp else ":5351") in gateway.shell("ss -uln"), "it listens")
        return daemon

    def test_each_protocol_makes_a_node_reachable_and_is_undone_on_exit(self) -> None:
        for protocol in ["PCP", "NAT-PMP", "UPnP"]:
            with self.subTest(protocol):
                host = self.lab.add("port-restricted")
                self.start_daemon(host, protocol)
                self.assertEqual(host.warren("doctor", "--json").event()["port_mapping"], protocol)
                node = host.warren("node")
                peer, _, address = node.line().partition("@")
                self.assertEqual(address, f"{host.gateways[0].address}:4870")
                # Other routers list it only after their own check, and until then a caller punches.
                answer = ping(self.lab.add("symmetric"), peer, 60, "--bootstrap", address)
                self.assertEqual(answer["address"], address)
                self.assertIn("4870", mappings(host))
                self.assertEqual(node.stop(), 0)
                self.assertNotIn("dnat", mappings(host))

    def test_mapping_is_renewed(self) -> None:
        host = self.lab.add("port-restricted")
        daemon = self.start_daemon(host, "PCP")
        host.warren("node").line()
        daemon.stop()
        host.gateways[0].shell("nft flush chain inet filter prerouting_miniupnpd")
        self.start_daemon(host, "PCP")
        until(lambda: "4870" in mappings(host), "the restarted router has the mapping")

    def test_node_is_reachable_only_while_its_lease_lasts(self) -> None:
        host = self.lab.add("port-restricted")
        if not self.grants_short_leases(host):
            self.skipTest("this daemon's shortest lease outlasts the test")
        self.start_daemon(host, "PCP")
        host.warren("node", "--metrics=127.0.0.1:9100").line()

        def reachable() -> bool:
            return "\nwarren_reachable 1" in host.shell("curl -s http://127.0.0.1:9100/metrics")

        until(reachable, "it is reachable")
        host.gateways[0].nft("fault", "chain in { type filter hook input priority 0\n"
                             "udp dport 5351 drop; }")
        until(lambda: not reachable(), "it knows that the mapping has expired")
        host.gateways[0].shell("nft delete table inet fault")
        until(reachable, "it is reachable again")

    def test_mapping_that_does_not_work_is_not_believed(self) -> None:
        host = self.lab.add("double-nat")
        self.start_daemon(host, "PCP")
        found = host.warren("doctor", "--json").event()
        self.assertEqual((found["port_mapping"], found["reachable"]), ("PCP", False))
