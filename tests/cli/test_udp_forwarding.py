"""`expose --udp` and `forward --udp` on loopback. The test is both the client and the server."""

import contextlib
import random
import resource
import signal
import socket
import struct
import subprocess
from pathlib import Path
from typing import Any, Callable

from cli.case import LoopbackCase
from support.programs import PATIENCE, Process, until
from support.udp import send_until_heard

FLOWS = 4096
NEVER_IDLE = "--idle-timeout=86400"


def descriptors(process: Process) -> int:
    return len(list(Path(f"/proc/{process.popen.pid}/fd").iterdir()))


class UdpForwarding(LoopbackCase):
    def setUp(self) -> None:
        super().setUp()
        self.found_network()
        self.server = self.udp()
        self.server.bind(("127.0.0.1", 0))
        self.target = f"127.0.0.1:{self.server.getsockname()[1]}"
        self.bob = self.id_of("bob")

    def udp(self, family: int = socket.AF_INET) -> socket.socket:
        udp = self.enterContext(socket.socket(family, socket.SOCK_DGRAM))
        udp.settimeout(PATIENCE)
        return udp

    def expose(self, *flags: str) -> Process:
        expose = self.warren("bob", "expose", "--udp", "game", self.target, *flags,
                             "--allow", f"{self.id_of('ann')},{self.id_of('cat')}")
        expose.line()
        return expose

    def forward(self, who: str = "ann", local: str = "127.0.0.1:0", *flags: str) -> Process:
        forward = self.warren(who, "forward", "--udp", local, self.bob, "game", *flags)
        self.port = int(forward.line().rsplit(":", 1)[1])
        return forward

    def client(self, host: str = "127.0.0.1") -> socket.socket:
        """It is connected, so it takes only what comes from the address that it calls."""
        client = self.udp(socket.AF_INET6 if ":" in host else socket.AF_INET)
        client.connect((host, self.port))
        return client

    def exchange(self, client: socket.socket, data: bytes = b"hello") -> Any:
        """Returns the client's address as the server sees it."""
        client.send(data)
        heard, source = self.server.recvfrom(1 << 16)
        self.assertTrue(heard == data, len(heard))
        self.server.sendto(data[::-1], source)
        self.assertTrue(client.recv(1 << 16) == data[::-1])
        return source

    def insist(self, client: socket.socket) -> None:
        """Sends until a packet gets through, as a game would. Then nothing is left under way."""
        send_until_heard(client, self.server, b"first")
        client.send(b"last")
        while self.server.recv(100) != b"last":
            pass

    def test_datagrams_of_every_size_keep_their_bounds(self) -> None:
        self.expose()
        self.forward()
        client = self.client()
        sources = {self.exchange(client, random.Random(size).randbytes(size))
                   for size in [1, 0, 1282, 1283, 1472, 4096, 10256, 10257, 65507]}
        self.assertEqual(len(sources), 1)

    def test_clients_at_once_each_get_their_own_answers(self) -> None:
        self.expose()
        clients = []
        # Two of these share an ID, which a datagram alone cannot tell apart.
        for who in ["ann", "ann", "cat"]:
            self.forward(who)
            clients += [self.client() for _ in range(50)]
            self.exchange(clients[-1])
        for number, client in enumerate(clients):
            client.send(b"%d" % number)
        requests = [self.server.recvfrom(100) for _ in clients]
        self.assertEqual(len({source for _, source in requests}), len(clients))
        for data, source in reversed(requests):
            self.server.sendto(data, source)
            self.server.sendto(b"more", source)
        for number, client in enumerate(clients):
            self.assertEqual([client.recv(100), client.recv(100)], [b"%d" % number, b"more"])

    def test_a_full_table_gives_up_the_idlest_flow_of_the_busiest_caller(self) -> None:
        _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
        resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))
        expose = self.expose(NEVER_IDLE)
        self.forward("cat", "127.0.0.1:0", NEVER_IDLE)
        quiet = self.client()
        quiet_source = self.exchange(quiet)
        others = descriptors(expose) - 1
        self.forward("ann", "127.0.0.1:0", NEVER_IDLE)
        active = self.client()
        active_source = self.exchange(active)
        for number in range(FLOWS + 100):
            self.exchange(self.client())
            if number % 1000 == 0:
                self.exchange(active)
        self.assertAlmostEqual(descriptors(expose) - others, FLOWS, delta=20)
        self.assertEqual(self.exchange(quiet), quiet_source)
        self.assertEqual(self.exchange(active), active_source)

    def test_flows_give_way_when_descriptors_run_out(self) -> None:
        resource.prlimit(self.expose().popen.pid, resource.RLIMIT_NOFILE, (64, 64))
        self.forward()
        for _ in range(100):
            self.exchange(self.client())

    def test_expose_closes_an_idle_flow_and_keeps_one_in_use(self) -> None:
        expose = self.expose("--idle-timeout=2")
        self.forward()
        active = self.client()
        source = self.exchange(active)
        before = descriptors(expose)
        idle = [self.client() for _ in range(20)]
        for client in idle:
            self.exchange(client)
            self.exchange(active)

        def closed() -> bool:
            self.assertEqual(self.exchange(active), source)
            return descriptors(expose) <= before

        self.assertFalse(closed())
        until(closed, "the idle flows are closed")
        self.exchange(idle[0])

    def test_forward_forgets_an_idle_client(self) -> None:
        self.expose()
        self.forward("ann", "127.0.0.1:0", "--idle-timeout=1")
        # Asking uses a flow, so each of these is asked once, and later than the one before.
        clients = [self.client() for _ in range(500)]

        def source_of(client: socket.socket) -> Any:
            """With no answer, which would be lost if the flow were forgotten first."""
            client.send(b"hello")
            return self.server.recvfrom(100)[1]

        flows = iter([(client, source_of(client)) for client in clients])

        def forgotten() -> bool:
            client, source = next(flows)
            return bool(source_of(client) != source)

        until(forgotten, "a client has a new flow")

    def test_a_stranger_is_refused_and_told(self) -> None:
        expose = self.expose()
        stranger = self.forward("mallory")
        self.client().send(b"let me in")
        mallory = self.id_of("mallory")
        until(lambda: f"check that it allows {mallory}" in stranger.errors(), "it is told")
        self.assertIn(f"Refused {mallory}: it is not in --allow", expose.errors())
        self.forward("ann")
        self.exchange(self.client())

    def test_a_tcp_service_is_named_as_the_cause_and_may_share_the_name(self) -> None:
        tcp = self.enterContext(socket.create_server(("127.0.0.1", 0)))
        tcp.settimeout(PATIENCE)
        self.warren("bob", "expose", "game", f"127.0.0.1:{tcp.getsockname()[1]}",
                    "--allow", self.id_of("ann")).line()
        forward = self.forward()
        until(lambda: 'no UDP service "game"' in forward.errors(), "it is told")
        self.expose()
        self.insist(client := self.client())
        self.warren("ann", "connect", self.bob, "game", stdin=subprocess.PIPE)
        self.enterContext(tcp.accept()[0])
        self.exchange(client)

    def test_either_end_may_restart(self) -> None:
        expose, forward = self.expose(), self.forward()
        client = self.client()
        self.exchange(client)
        for number in [signal.SIGTERM, signal.SIGKILL]:
            self.assertIn(expose.stop(number), [0, -signal.SIGKILL])
            expose = self.expose()
            self.insist(client)
            self.exchange(client)
            self.assertIn(forward.stop(number), [0, -signal.SIGKILL])
            forward = self.forward("ann", f"127.0.0.1:{self.port}")
            self.insist(client)
            self.exchange(client)

    def test_a_server_that_is_down_is_named_and_may_come_back(self) -> None:
        address = self.server.getsockname()
        self.server.close()
        expose = self.expose()
        self.forward()
        client = self.client()
        client.send(b"anyone?")
        until(lambda: f"Cannot reach {self.target} by UDP" in expose.errors(), "it says so")
        self.server = self.udp()
        self.server.bind(address)
        self.exchange(client)

    def test_wrong_usage_and_a_port_in_use_are_errors(self) -> None:
        for words, status, text in [
                (["--udp", self.target, self.bob, "game"], 1, "cannot listen on"),
                (["--udp", "127.0.0.1:0", self.bob, "x" * 61], 2, "1 to 60 bytes"),
                (["--idle-timeout=5", "127.0.0.1:0", self.bob, "game"], 2, "requires --udp")]:
            self.assert_fails(self.warren("ann", "forward", *words), status, text)

    def streams(self) -> Callable[[bytes], socket.socket]:
        """Opens streams to the UDP service by hand, with these first bytes."""
        address = self.warren("cat", "forward", "127.0.0.1:0", self.bob, "udp:game").line()

        def open_stream(first: bytes) -> socket.socket:
            host, port = address.split(":")
            stream = self.enterContext(socket.create_connection((host, int(port)), PATIENCE))
            stream.sendall(first)
            return stream
        return open_stream

    def test_one_forwarder_past_the_limit_is_refused(self) -> None:
        expose = self.expose()
        open_stream = self.streams()
        for tunnel in range(256):
            self.assertEqual(open_stream(struct.pack("<BQ", 1, tunnel)).recv(1), b"\1")
        with self.assertRaises(ConnectionResetError):
            open_stream(struct.pack("<BQ", 1, 256)).recv(1)
        self.assertIn("256 forwarders are connected", expose.errors())
        for _ in range(300):
            # A refusal can arrive before the connect has returned.
            with contextlib.suppress(ConnectionError):
                open_stream(b"")
        until(lambda: "256 forwarders are starting" in expose.errors(), "it refuses")

    def test_a_later_version_is_answered_and_nonsense_is_dropped(self) -> None:
        self.expose()
        open_stream = self.streams()
        later = open_stream(struct.pack("<BQ", 2, 1))
        self.assertEqual(later.recv(1), b"\1")
        unknown, ping, pong = (struct.pack("<BIH", kind, 0, 0) for kind in [9, 1, 2])
        later.sendall(unknown + ping)
        self.assertEqual(later.recv(7), pong)
        later.sendall(struct.pack("<BIH", 0, 0, 65508))
        for broken in [later, open_stream(bytes(9))]:
            with self.assertRaises(ConnectionResetError):
                broken.recv(1)
        self.forward()
        self.exchange(self.client())
