import re

from lab.case import LabCase, ping, serve
from lab.network import Host


def echo(host: Host, address: str) -> tuple[int, float]:
    """The hops that are left to the answers, and the shortest round trip in seconds."""
    text = host.shell(f"ping -c5 -i0.05 {address}")
    return (int(re.findall(r"ttl=(\d+)", text)[0]),
            min(map(float, re.findall(r"time=([\d.]+)", text))) / 1000)


class Delay(LabCase):
    def test_adds_to_the_round_trip_and_not_to_the_hops(self) -> None:
        lab = self.make_lab(routers=0, ipv6=True, delay=0.025)
        near, far = lab.add("public", delay=0), lab.add("public")
        for kind in ["public", "double-nat"]:
            hops, _ = echo(lab.add(kind, delay=0), near.address)
            delayed_hops, round_trip = echo(lab.add(kind), far.address)
            self.assertEqual(delayed_hops, hops)
            self.assertGreaterEqual(round_trip, 0.1)
        self.assertGreaterEqual(echo(near, far.address6)[1], 0.05)

    def test_nats_are_punched_across_it(self) -> None:
        lab = self.make_lab(routers=2, delay=0.025)
        pong = ping(lab.add("port-restricted"), serve(lab.add("masquerade")), wait_direct=60)
        self.assertEqual(pong["path"], "direct")
        self.assertGreaterEqual(pong["rtt_ms"], 100)
