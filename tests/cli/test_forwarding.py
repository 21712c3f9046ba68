import resource
import socket

from cli.case import LoopbackCase
from support.programs import PATIENCE, until

LIMIT = 1024


class Forwarding(LoopbackCase):
    def connect(self, address: str) -> socket.socket:
        host, port = address.split(":")
        return self.enterContext(socket.create_connection((host, int(port)), PATIENCE))

    def test_one_connection_past_the_limit_is_refused_at_either_end(self) -> None:
        _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
        resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))
        self.found_network()
        server = self.enterContext(socket.create_server(("127.0.0.1", 0)))
        server.settimeout(PATIENCE)
        expose = self.warren("bob", "expose", "web", f"127.0.0.1:{server.getsockname()[1]}",
                             "--allow", self.id_of("ann"))
        bob = expose.line()
        first, second = (self.warren("ann", "forward", "127.0.0.1:0", bob, "web") for _ in range(2))
        port = first.line()
        for _ in range(LIMIT):
            near = self.connect(port)
            near.sendall(b"x")
            far = self.enterContext(server.accept()[0])
            self.assertEqual(far.recv(1), b"x")

        with self.assertRaises(ConnectionResetError):
            self.connect(port).recv(1)
        self.assertIn("1,024 are open", first.errors())
        with self.assertRaises(ConnectionResetError):
            self.connect(second.line()).recv(1)
        until(lambda: "1,024 connections are open" in expose.errors(), "expose refuses")
        far.sendall(b"y")
        self.assertEqual(near.recv(1), b"y")
