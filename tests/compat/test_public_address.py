"""A router behind a published port, among released nodes."""

from compat.case import NEW, OLD
from compat.test_lab import add, start_router
from lab.case import LabCase, ping
from lab.forwarding import publish


class PublicAddress(LabCase):
    def test_released_router_proves_the_port_and_released_callers_reach_it(self) -> None:
        lab = self.make_lab(routers=0)
        start_router(lab, OLD)
        host = add(lab, "port-restricted", NEW)
        publish(host, 14870)
        address = f"{host.gateways[0].address}:14870"
        line = host.warren("node", f"--public-address={address}").line()
        peer, _, printed = line.partition("@")
        self.assertEqual(printed, address)
        self.assertEqual(ping(add(lab, "port-restricted", OLD), peer)["peer"], peer)
        lab.env["WARREN_BOOTSTRAP"] = line
        self.assertEqual(ping(add(lab, "symmetric", OLD), peer, 10)["address"], address)

    def test_released_router_proves_no_other_host(self) -> None:
        lab = self.make_lab(routers=0)
        start_router(lab, OLD)
        host = add(lab, "port-restricted", NEW)
        publish(host, 14870)
        elsewhere = lab.add("public").address
        self.assertNotIn("@", host.warren("node", f"--public-address={elsewhere}:14870").line())
