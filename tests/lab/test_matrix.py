from lab.case import LabCase, ping, serve
from lab.network import KINDS, drop, expects_direct


class Matrix(LabCase):
    def test_every_pair_connects_and_is_direct_where_it_can_be(self) -> None:
        lab = self.make_lab()
        callers = {kind: lab.add(kind) for kind in KINDS}
        for callee in KINDS:
            peer = serve(lab.add(callee))
            for caller, host in callers.items():
                with self.subTest(caller=caller, callee=callee):
                    direct = expects_direct(caller, callee)
                    path = ping(host, peer, wait_direct=60 if direct else 0)["path"]
                    # Over TCP, a host with no UDP calls a public one without a relay.
                    over_tcp = (caller, callee) == ("udp-blocked", "public")
                    self.assertEqual(path, "direct" if direct or over_tcp else "relayed")

    def test_doctor_names_each_kind(self) -> None:
        lab = self.make_lab(routers=3)
        # Naming a NAT takes two routers, and the first lists the others only once it has checked.
        lab.env["WARREN_BOOTSTRAP"] = ",".join(f"{one.address}:4870" for one in lab.routers)
        found = {kind: lab.add(kind).warren("doctor", "--json").event() for kind in KINDS}
        self.assertEqual([(found[kind]["nat"], found[kind]["reachable"]) for kind in KINDS],
                         [("none", True), ("full-cone", True)] + [("port-restricted", False)] * 3
                         + [("symmetric-random", False), ("unknown", False)])
        self.assertEqual([kind for kind in KINDS if not found[kind]["udp"]], ["udp-blocked"])


class Lan(LabCase):
    def test_two_machines_need_no_bootstrap(self) -> None:
        lab = self.make_lab(routers=0)
        one = lab.add("port-restricted")
        other = lab.attach(one.gateways[0], lab.namespace(), 3)
        self.assertEqual(ping(one, serve(other))["address"].split(":")[0], other.address)

    def test_hosts_behind_one_nat_use_the_lan_even_without_multicast(self) -> None:
        lab = self.make_lab(routers=3)
        one = lab.add("symmetric")
        other = lab.attach(one.gateways[0], lab.namespace(), 3)
        result = ping(one, serve(other, "--no-lan-discovery"), wait_direct=60)
        self.assertEqual(result["address"].split(":")[0], other.address)


class Addresses(LabCase):
    def test_host_answers_from_the_address_that_was_dialled(self) -> None:
        lab = self.make_lab(routers=1, ipv6=True)
        server = lab.routers[0]
        founder = lab.env["WARREN_BOOTSTRAP"].split("@")[0]
        # Deprecated, so that the kernel would never choose it by itself.
        server.shell("ip address add 198.18.1.9/24 dev wan; "
                     "ip address add 2001:db8:1::9/64 dev wan preferred_lft 0")
        for address in ["198.18.1.9:4870", "[2001:db8:1::9]:4870"]:
            lab.env["WARREN_BOOTSTRAP"] = address
            result = ping(lab.add("port-restricted"), founder)
            self.assertEqual((result["address"], result["tcp"]), (address, False))

    def test_node_bound_to_loopback_sends_nothing_off_it(self) -> None:
        lab = self.make_lab(routers=1)
        host = lab.add("port-restricted")
        host.nft("watch", "chain out { type filter hook output priority 0\n"
                 'oifname "wan" counter; }')
        for bootstrap in [lab.env["WARREN_BOOTSTRAP"], "some.name.invalid:4870"]:
            doctor = host.warren("doctor", "--listen", "127.0.0.1:0", "--bootstrap", bootstrap)
            self.assertEqual(doctor.wait(), 1)
            self.assertIn("bound to loopback", doctor.errors())
        self.assertIn("packets 0 ", host.shell("nft list table inet watch"))


class Ipv6(LabCase):
    def test_punches_stateful_firewalls_and_relays_between_families(self) -> None:
        lab = self.make_lab(routers=3, ipv6=True)
        only4, only6, other6, both = (lab.add("symmetric") for _ in range(4))
        only4.shell("ip -6 address flush dev wan")
        for host in (only6, other6):
            host.shell("ip -4 address flush dev wan")
        peer6 = serve(only6)
        for caller in (other6, both):
            self.assertTrue(ping(caller, peer6, 60)["address"].startswith(f"[{only6.address6}]"))
        self.assertEqual(ping(only4, peer6)["path"], "relayed")
        self.assertEqual(ping(other6, serve(only4))["path"], "relayed")
        self.assertTrue(both.warren("doctor", "--json").event()["ipv6"])

    def test_broken_ipv6_does_not_matter(self) -> None:
        lab = self.make_lab(routers=3, ipv6=True)
        drop(lab.core, "meta nfproto ipv6")
        peer = serve(lab.add("port-restricted"))
        self.assertEqual(ping(lab.add("port-restricted"), peer, 60)["path"], "direct")
