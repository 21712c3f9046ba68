"""Prints the delay and loss of forwarded UDP beside plain UDP, and the time to recover."""

import select
import signal
import socket
import statistics
import sys
import time
from contextlib import ExitStack, closing

from lab.network import Host, Lab
from report import row, table

ECHO = """
import socket
udp = socket.socket(type=socket.SOCK_DGRAM)
udp.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4 << 20)
udp.bind(("0.0.0.0", 7))
print(flush=True)
while True:
    udp.sendto(*udp.recvfrom(1 << 16))
"""
FORWARDED = ("127.0.0.1", 4000)
# Long enough for BBR to measure the round trip again, which it does with a small window.
SECONDS = 12
# For each round trip in milliseconds: clients, packets a second of all together, bytes, and the
# percentage lost each way.
LOADS = {0: [(1, 100, 64, 0), (100, 6000, 1200, 0)],
         40: [(1, 60, 200, 0), (20, 1200, 200, 0), (20, 1200, 200, 1), (1, 10, 65507, 1)]}


def echo_times(clients: list[socket.socket], rate: int, size: int) -> list[float]:
    """Sends on a fixed schedule, whatever comes back. Returns the round trips that ended."""
    by_descriptor = {client.fileno(): client for client in clients}
    sent: list[float] = []
    times: list[float] = []
    total, start = rate * SECONDS, time.monotonic()
    with select.epoll() as poll:
        for client in clients:
            poll.register(client, select.EPOLLIN)
        while len(times) < total and (now := time.monotonic()) < start + SECONDS + 1:
            if len(sent) < min(total, (now - start) * rate):
                packet = len(sent).to_bytes(4, "big") + bytes(size - 4)
                sent.append(time.monotonic())
                clients[len(sent) % len(clients)].send(packet)
            due = start + (len(sent) / rate if len(sent) < total else SECONDS + 1)
            # epoll's own timeout is in milliseconds.
            select.select([poll], [], [], max(0, due - time.monotonic()))
            for descriptor, _ in poll.poll(0):
                number = int.from_bytes(by_descriptor[descriptor].recv(1 << 16)[:4], "big")
                times.append(time.monotonic() - sent[number])
    return times


def measure(host: Host, target: tuple[str, int], count: int, rate: int, size: int) -> str:
    with ExitStack() as stack:
        clients = [stack.enter_context(host.udp_socket()) for _ in range(count)]
        for client in clients:
            client.connect(target)
        times = echo_times(clients, rate, size)
    cuts = statistics.quantiles(times, n=100, method="inclusive")
    lost = 1 - len(times) / (rate * SECONDS)
    return f"{cuts[49] * 1000:.2f} ms, {cuts[98] * 1000:.1f} ms, {lost:.1%}"


def seconds_to_echo(host: Host) -> float:
    start = time.monotonic()
    with host.udp_socket() as client:
        for _ in range(3000):
            client.sendto(b"there?", FORWARDED)
            if select.select([client], [], [], 0.02)[0]:
                return time.monotonic() - start
    raise TimeoutError("no echo came")


class EchoSites:
    """An echo server behind a full-cone NAT, which plain UDP can reach too, and a client's site."""

    def __init__(self, lab: Lab) -> None:
        self.near, self.far = lab.add("port-restricted"), lab.add("full-cone")
        self.far.start(sys.executable, "-c", ECHO).line()
        ann, self.bob = lab.fresh("ann"), lab.fresh("bob")
        self.allowed = self.near.warren("id", state=ann).line()
        self.near.warren("forward", "--udp", "%s:%d" % FORWARDED, self.start_expose(), "echo",
                         state=ann).line()
        seconds_to_echo(self.near)

    def start_expose(self) -> str:
        self.expose = self.far.warren("expose", "--udp", "echo", "127.0.0.1:7",
                                      "--allow", self.allowed, state=self.bob)
        return self.expose.line()

    def lose(self, percent: int) -> None:
        """On the way in to each host, before IP fragments are joined."""
        for host in [self.near, self.far]:
            host.shell("nft add table inet loss; nft delete table inet loss")
            host.nft("loss", "chain early { type filter hook prerouting priority -500\n"
                     f'iifname "wan" numgen random mod 100 < {percent} drop; }}')

    def seconds_to_recover(self, number: int) -> float:
        self.expose.stop(number)
        self.start_expose()
        return seconds_to_echo(self.near)


def main() -> None:
    print("Median round trip, 99th percentile, and packets with no echo")
    table(["Link", "Clients", "Packets a second", "Bytes", "Forwarded", "Plain UDP"], [])
    for round_trip, loads in LOADS.items():
        with closing(Lab(routers=3, delay=round_trip / 4000)) as lab:
            sites = EchoSites(lab)
            for count, rate, size, loss in loads:
                sites.lose(loss)
                row([f"{round_trip} ms, {loss}% loss", str(count), f"{rate:,}", f"{size:,}",
                     *(measure(sites.near, target, count, rate, size)
                       for target in [FORWARDED, (sites.far.gateways[0].address, 7)])])
    with closing(Lab(routers=3, delay=0.01)) as lab:
        sites = EchoSites(lab)
        table(["`expose` restarts after", "From its ready line to an echo, longest of 5"], [
            [number.name, f"{max(sites.seconds_to_recover(number) for _ in range(5)):.1f} s"]
            for number in [signal.SIGTERM, signal.SIGKILL]])


if __name__ == "__main__":
    main()
