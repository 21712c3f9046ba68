"""A release that forwards only TCP."""

import socket

from compat.case import NEW, OLD, CompatCase
from support.programs import until
from support.udp import send_until_heard


class UdpForwarding(CompatCase):
    def test_an_old_expose_is_named_as_the_cause(self) -> None:
        self.router(OLD)
        server = self.enterContext(socket.create_server(("127.0.0.1", 0)))
        bob = self.warren(OLD, "bob", "expose", "dns", f"127.0.0.1:{server.getsockname()[1]}",
                          "--allow", self.output(NEW, "ann", "id")).line()
        forward = self.warren(NEW, "ann", "forward", "--udp", "127.0.0.1:0", bob, "dns")
        until(lambda: "in release 0.1, `expose` offers only TCP" in forward.errors(), "it says so")

    def test_an_old_relay_carries_it(self) -> None:
        self.router(OLD)
        server, client = (self.enterContext(socket.socket(type=socket.SOCK_DGRAM)) for _ in "ab")
        server.bind(("127.0.0.1", 0))
        bob = self.warren(NEW, "bob", "expose", "--udp", "dns",
                          f"127.0.0.1:{server.getsockname()[1]}",
                          "--allow", self.output(NEW, "ann", "id")).line()
        address = self.warren(NEW, "ann", "forward", "--udp", "127.0.0.1:0", bob, "dns",
                              "--strategy=relay-only").line()
        client.connect(("127.0.0.1", int(address.split(":")[1])))
        send_until_heard(client, server, bytes(3000))
        self.assertGreater(self.metric("relayed_bytes_total"), 3000)
