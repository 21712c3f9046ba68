"""The test plays a PCP or NAT-PMP router, one request at a time."""

import struct
import time
from dataclasses import dataclass

from lab.case import LabCase


@dataclass
class Request:
    # "epoch", "UDP" or "TCP".
    kind: str
    message: bytes
    sender: tuple[str, int]

    @property
    def nonce(self) -> bytes:
        return self.message[24:36]


class Leases(LabCase):
    def start(self, pcp: bool, lifetime: int) -> Request:
        """Starts a node, and grants its first mapping."""
        self.host = self.make_lab(routers=0).add("port-restricted")
        self.pcp, self.lifetime = pcp, lifetime
        self.booted = time.monotonic() - 1000
        gateway = self.host.gateways[0]
        self.socket = self.enterContext(gateway.udp_socket(self.host.address[:-1] + "1"))
        gateway.nft("router", "chain in { type nat hook prerouting priority -100\n"
                    f"udp dport 5351 redirect to :{self.socket.getsockname()[1]}; }}")
        self.node = self.host.warren("node", "--log=warning")
        return self.grant()

    def receive(self) -> Request:
        while True:
            message, sender = self.socket.recvfrom(2048)
            if self.pcp and message[0] == 2:
                kind = "epoch" if message[1] == 0 else {17: "UDP", 6: "TCP"}[message[36]]
                return Request(kind, message, sender)
            if not self.pcp and message[0] == 0:
                return Request(["epoch", "UDP", "TCP"][message[1]], message, sender)

    def answer(self, request: Request) -> None:
        asked = request.message
        epoch = int(time.monotonic() - self.booted)
        if self.pcp:
            answer = struct.pack("!BBHII12x", 2, 128 + asked[1], 0, self.lifetime, epoch)
            answer += asked[24:]
        else:
            answer = struct.pack("!BBHI", 0, 128 + asked[1], 0, epoch)
            answer += asked[4:8] + struct.pack("!I", self.lifetime)
        self.socket.sendto(answer, request.sender)

    def serve_until(self, kind: str) -> list[Request]:
        """Answers all before the next request of that kind. Returns them, and it."""
        requests = [self.receive()]
        while requests[-1].kind != kind:
            self.answer(requests[-1])
            requests.append(self.receive())
        return requests

    def grant(self) -> Request:
        request = self.serve_until("UDP")[-1]
        self.answer(request)
        self.answer(self.serve_until("TCP")[-1])
        return request

    def test_renewal_goes_on_with_one_nonce_until_the_lease_is_lost_and_after(self) -> None:
        nonce = self.start(pcp=True, lifetime=8).nonce
        # Each attempt has a socket of its own.
        attempts = set()
        while "no longer forwards" not in self.node.errors():
            request = self.serve_until("UDP")[-1]
            self.assertEqual(request.nonce, nonce)
            attempts.add(request.sender)
        self.assertGreaterEqual(len(attempts), 3)
        self.assertEqual(self.grant().nonce, nonce)

    def test_the_nonce_outlasts_a_new_address_on_another_device(self) -> None:
        nonce = self.start(pcp=True, lifetime=1200).nonce
        self.host.shell("ip link add docker0 up type veth peer container; "
                        "ip link set container up; ip address add 172.17.0.1/16 dev docker0")
        self.assertEqual(self.grant().nonce, nonce)

    def test_a_restart_is_noticed_by_the_epoch(self) -> None:
        for pcp in [True, False]:
            with self.subTest(pcp=pcp):
                self.start(pcp, lifetime=12)
                request = self.serve_until("epoch")[-1]
                for follows in ["epoch", "UDP"]:
                    self.answer(request)
                    self.booted = time.monotonic()
                    answered = request.sender
                    while request.sender == answered:
                        request = self.receive()
                    self.assertEqual(request.kind, follows)

    def test_an_announcement_brings_the_renewal_forward(self) -> None:
        self.start(pcp=True, lifetime=1200)
        self.socket.sendto(struct.pack("!BB22x", 2, 128), ("224.0.0.1", 5350))
        self.assertNotIn("epoch", [one.kind for one in self.serve_until("UDP")])
