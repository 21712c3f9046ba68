"""Hosts that have only some way out: one family, NAT64, a proxy, or a few routers."""

from lab.case import LabCase, await_port, ping, replace_file, serve
from lab.network import UNPACKED, Host, Lab, drop
from support.programs import until

ROUTERS = 12
PEERS = 3
NAT64_PREFIX = "2001:db8:64::"
TAYGA = f"""
tun-device nat64
ipv4-addr 192.168.255.1
prefix {NAT64_PREFIX}/96
dynamic-pool 192.168.255.0/24
"""
TINYPROXY = "Port 3128\nBasicAuth ann secret\nLogLevel Critical\n"


def add_docker_bridge(host: Host) -> None:
    host.shell("ip link add docker0 up type bridge; ip address add 172.17.0.1/16 dev docker0")


def add_behind_nat64(lab: Lab) -> Host:
    host = lab.add("port-restricted")
    gateway = host.gateways[0]
    (config := lab.fresh("tayga")).write_text(TAYGA)
    tayga = f"{UNPACKED}/usr/sbin/tayga"
    gateway.shell(f"{tayga} -c {config} --mktun; ip link set nat64 up; "
                  f"ip route add 192.168.255.0/24 dev nat64; "
                  f"ip route add {NAT64_PREFIX}/96 dev nat64; "
                  "ip address add 2001:db8:6::1/64 dev lan")
    gateway.start(tayga, "-c", config, "--nodetach")
    gateway.start(UNPACKED / "usr/sbin/dnsmasq", "--no-daemon", "--conf-file=/dev/null",
                  "--no-resolv", "--no-hosts",
                  f"--host-record=ipv4only.arpa,192.0.0.170,{NAT64_PREFIX}c000:aa",
                  f"--host-record=entry.test,{NAT64_PREFIX}c612:102")
    await_port(gateway, 53)
    host.shell("ip -4 address flush dev wan; ip address add 2001:db8:6::2/64 dev wan; "
               "ip route add default via 2001:db8:6::1")
    replace_file(host, "/etc/resolv.conf", "nameserver 2001:db8:6::1\n")
    until(lambda: "LOWER_UP" in gateway.shell("ip link show nat64"), "tayga runs")
    return host


class Egress(LabCase):
    def assert_reaches_and_is_reached(self, host: Host, peers: list[str], caller: Host,
                                      *flags: str) -> None:
        for peer in peers:
            self.assertIn(ping(host, peer, 0, *flags)["path"], ["direct", "relayed"])
        self.assertIn(ping(caller, serve(host, *flags))["path"], ["direct", "relayed"])

    def test_ipv6_host_with_dockers_bridge_joins_routers_that_have_both(self) -> None:
        lab = self.make_lab(routers=5, ipv6=True)
        other, host = lab.add("port-restricted"), lab.add("port-restricted")
        host.shell("ip -4 address flush dev wan")
        add_docker_bridge(host)
        self.assert_reaches_and_is_reached(host, [serve(other), lab.ids[3]], other)

    def test_nat64_and_a_firewall_that_lets_one_router_through(self) -> None:
        lab = self.make_lab(routers=ROUTERS, ipv6_devices=True)
        other = lab.add("port-restricted")
        peers = [serve(other) for _ in range(PEERS)]
        host = add_behind_nat64(lab)
        with self.subTest("NAT64"):
            self.assert_reaches_and_is_reached(host, peers, other)
            self.assertEqual(ping(host, peers[0], 60)["path"], "direct")
        with self.subTest("NAT64, Docker's bridge, and a name that only DNS64 knows"):
            add_docker_bridge(host)
            self.assert_reaches_and_is_reached(host, peers, other, "--bootstrap=entry.test:4870")
        with self.subTest("NAT64 for TCP alone"):
            drop(host.gateways[0], "meta l4proto udp")
            self.assertTrue(ping(host, peers[0])["tcp"])
        with self.subTest("one router"):
            walled = lab.add("port-restricted")
            drop(walled.gateways[0], f'iifname "lan" ip daddr != {lab.routers[0].address}')
            self.assert_reaches_and_is_reached(walled, peers, other)

    def test_a_proxy_is_the_only_way_out(self) -> None:
        lab = self.make_lab(routers=5)
        other, host = lab.add("port-restricted"), lab.add("port-restricted")
        peers = [serve(other)]
        gateway = host.gateways[0]
        drop(gateway, 'iifname "lan"')
        replace_file(gateway, "/etc/hosts", f"{lab.routers[0].address} entry.test\n")
        (config := lab.fresh("tinyproxy")).write_text(TINYPROXY)
        gateway.start(UNPACKED / "usr/bin/tinyproxy", "-d", "-c", config)
        gateway.start(UNPACKED / "usr/bin/microsocks", "-p", "1080", "-u", "ann", "-P", "secret")
        for port in (3128, 1080):
            await_port(gateway, port)
        proxy = host.address.rsplit(".", 1)[0] + ".1"

        host.wrapper = ["env", f"https_proxy=http://ann:secret@{proxy}:3128"]
        self.assert_reaches_and_is_reached(host, peers, other)
        host.wrapper = ["env", "https_proxy=ftp://no", f"ALL_PROXY=socks5://ann:secret@{proxy}"]
        self.assertTrue(ping(host, peers[0], 0, "--bootstrap=entry.test:4870")["tcp"])

        host.wrapper = ["env", f"https_proxy=http://ann:secret@{proxy}:3128"]
        wrong = host.warren("ping", peers[0], f"--proxy=http://{proxy}:3128")
        host.wrapper.append("no_proxy=localhost, 198.18.0.0/15")
        exempt = host.warren("ping", peers[0])
        self.assertEqual((wrong.wait(), exempt.wait()), (1, 1))
        self.assertIn(f'the proxy {proxy}:3128 answers "407', wrong.errors())

        other.wrapper = ["env", "https_proxy=http://198.18.0.9:1", "all_proxy=%%"]
        self.assertFalse(ping(other, lab.ids[1])["tcp"])
