"""UDP forwarding across two NATs."""

import contextlib
import socket

from lab.case import LabCase, await_port, replace_file
from lab.network import UNPACKED, drop
from support.programs import Process, until
from support.udp import send_until_heard

NO_PRIVILEGES = ["setpriv", "--bounding-set=-all", "--inh-caps=-all"]
SMALL = 1000
NEVER_IDLE = "--idle-timeout=86400"


def deliver_largest(client: socket.socket, server: socket.socket, fill: int) -> int:
    """Sends it again if it is lost. Returns how many small packets came before it."""
    largest = bytes([fill]) * 65507
    heard: list[bytes] = []

    def arrives() -> bool:
        client.send(largest)
        with contextlib.suppress(TimeoutError):
            while largest not in heard:
                heard.append(server.recv(1 << 16))
        return largest in heard

    server.settimeout(15)
    until(arrives, "the largest packet arrives")
    return sum(len(packet) == SMALL for packet in heard)


def answer_of(dig: Process) -> str:
    """It prints a line for each try that times out, too."""
    while (line := dig.line()).startswith(";; communications error"):
        pass
    return line


class UdpForwardingTest(LabCase):
    def setUp(self) -> None:
        self.lab = self.make_lab(routers=3)
        self.near = self.lab.add("port-restricted")
        self.far = self.lab.add("masquerade")

    def tunnel(self, local: str, server: str, *flags: str) -> Process:
        for host in [self.near, self.far]:
            # With no privileges left, it could not drop them again.
            if host.wrapper[-len(NO_PRIVILEGES):] != NO_PRIVILEGES:
                host.wrapper = host.wrapper + NO_PRIVILEGES
        state = self.lab.fresh("state")
        allowed = self.near.warren("id", state=state).line()
        udp = ["--udp", NEVER_IDLE]
        peer = self.far.warren("expose", *udp, "it", server, "--allow", allowed).line()
        forward = self.near.warren("forward", *udp, local, peer, "it", *flags, state=state)
        forward.line()
        return forward

    def sockets(self) -> tuple[socket.socket, socket.socket, Process]:
        server = self.enterContext(self.far.udp_socket("127.0.0.1"))
        forward = self.tunnel("127.0.0.1:4000", f"127.0.0.1:{server.getsockname()[1]}")
        client = self.enterContext(self.near.udp_socket("127.0.0.1"))
        client.connect(("127.0.0.1", 4000))
        return client, server, forward

    def dig(self, address: str, port: int, *question: str) -> Process:
        return self.near.start("dig", f"@{address}", f"-p{port}", "+short", "+notcp", "+ignore",
                               "+bufsize=4096", "+timeout=1", "+tries=100", *question)

    def start_dnsmasq(self, *flags: str) -> None:
        self.far.start(UNPACKED / "usr/sbin/dnsmasq", "--no-daemon", "--conf-file=/dev/null",
                       "--no-resolv", "--no-hosts", *flags,
                       *(f"--host-record=host{n}.test,192.0.2.{n}" for n in range(10)))
        await_port(self.far, 53)

    def test_a_name_leads_to_the_address_that_has_the_server(self) -> None:
        self.start_dnsmasq("--bind-interfaces", "--listen-address=::1")
        replace_file(self.far, "/etc/hosts", "127.0.0.1 both.test\n::1 both.test\n")
        self.tunnel("127.0.0.1:5300", "both.test:53")
        self.assertEqual(answer_of(self.dig("127.0.0.1", 5300, "host1.test")), "192.0.2.1")

    def test_dig_asks_dnsmasq(self) -> None:
        texts = [letter * 250 for letter in "abcdefghijkl"]
        self.start_dnsmasq("--edns-packet-max=4096", f"--txt-record=long.test,{','.join(texts)}")
        self.tunnel("0.0.0.0:5301", "127.0.0.1:53")
        self.tunnel("[::]:5302", "[::1]:53", "--strategy=relay-only")
        digs = [self.dig("127.0.0.1", 5301, f"host{n}.test") for n in range(10)]
        self.assertEqual([answer_of(dig) for dig in digs], [f"192.0.2.{n}" for n in range(10)])
        # dig takes an answer only from the address that it asked.
        for address, port in [("127.0.0.9", 5301), ("127.0.0.9", 5302), ("::1", 5302)]:
            with self.subTest(address=address, port=port):
                dig = self.dig(address, port, "-b", "::1" if ":" in address else "127.0.0.1",
                               "long.test", "TXT")
                self.assertEqual(answer_of(dig).replace('"', "").split(), texts)

    def test_small_packets_are_not_sent_again_and_the_largest_survive_loss(self) -> None:
        # A bundle of segments would count as one packet, and all ten might slip through in it.
        self.near.shell("ip link set wan gso_max_segs 1")
        client, server, _ = self.sockets()
        deliver_largest(client, server, 0)
        drop(self.near.gateways[0], 'oifname "wan" numgen inc mod 7 0')
        arrived = 0
        for number in range(1, 11):
            for _ in range(10):
                client.send(bytes(SMALL))
            arrived += deliver_largest(client, server, number)
        self.assertIn(arrived, range(1, 100))

    def test_a_packet_that_takes_seconds_is_not_taken_for_silence(self) -> None:
        client, server, _ = self.sockets()
        drop(self.near.gateways[0], 'oifname "wan" limit rate over 20 kbytes/second')
        deliver_largest(client, server, 0)

    def test_the_server_sees_the_same_port_after_an_outage(self) -> None:
        client, server, forward = self.sockets()
        source = send_until_heard(client, server, b"before")
        drop(self.near.gateways[0], "")
        client.send(b"during")
        until(lambda: "Cannot forward" in forward.errors(), "it says so")
        drop(self.near.gateways[0])
        self.assertEqual(send_until_heard(client, server, b"after"), source)
