"""Runs the libtorrent nodes of `Mainline`, in its namespace and under Debian's own Python.

Its argument is their endpoints. It prints their IDs, reads a line with all nodes of the DHT, and
prints a line once each of its own has heard from all the others. Then each line of input is a
command, which is answered with all announcements and bans so far.
"""

import json
import os
import re
import select
import socket
import sys

import libtorrent

from lab.krpc import Endpoint, compact, decode, encode

UPLOAD_LIMITS = {"lift-upload-limit": 1 << 26,
                 "restore-upload-limit": libtorrent.default_settings()["dht_upload_rate_limit"]}
SETTINGS = {
    "dht_bootstrap_nodes": "", "enable_lsd": False, "enable_upnp": False, "enable_natpmp": False,
    "dht_restrict_routing_ips": False, "dht_restrict_search_ips": False,
    "dht_ignore_dark_internet": False, "enable_ip_notifier": False,
    # Meeting all the others takes more than the default allows.
    "dht_upload_rate_limit": UPLOAD_LIMITS["lift-upload-limit"],
    "alert_queue_size": 1 << 20,
    "alert_mask": (libtorrent.alert_category.dht | libtorrent.alert_category.dht_log
                   | libtorrent.alert_category.error),
}


class Node:
    def __init__(self, endpoint: Endpoint, wake: int) -> None:
        self.endpoint = endpoint
        self.session = libtorrent.session({**SETTINGS, "listen_interfaces": "%s:%d" % endpoint})
        self.session.set_alert_fd(wake)
        self.awaited: set[bytes] = set()
        self.announcements: set[tuple[str, str, int]] = set()
        self.bans: set[str] = set()

    def settle_id(self) -> bytes:
        """On learning its address it takes a new ID (BEP 42), so it is told before it is known."""
        if not self.session.is_dht_running():
            raise RuntimeError(f"the node at {self.endpoint} does not run")
        ping = {"t": "id", "y": "q", "q": "ping", "ro": 1, "a": {"id": bytes(20)}}
        with socket.socket(type=socket.SOCK_DGRAM) as udp:
            udp.connect(self.endpoint)
            udp.send(encode({**ping, "ip": compact(self.endpoint)}))
            return bytes(decode(udp.recv(1 << 16))["r"]["id"])

    def read_alerts(self) -> None:
        for alert in self.session.pop_alerts():
            if isinstance(alert, libtorrent.dht_pkt_alert):
                if self.awaited and alert.message().startswith("<=="):
                    self.awaited.discard(decode(alert.pkt_buf).get("r", {}).get("id"))
            elif isinstance(alert, libtorrent.dht_log_alert):
                self.bans.update(re.findall(r"BANNING PEER \[ ip: (\S+)", alert.message()))
            elif isinstance(alert, libtorrent.dht_announce_alert):
                self.announcements.add((str(alert.info_hash), str(alert.ip), alert.port))
            elif alert.what() in ["listen_failed", "alerts_dropped"]:
                raise RuntimeError(alert.message())

    def obey(self, command: str) -> None:
        if command in UPLOAD_LIMITS:
            self.session.apply_settings({"dht_upload_rate_limit": UPLOAD_LIMITS[command]})
        # This waits for the session's thread, and so for all that it had to do before.
        self.session.is_dht_running()
        self.read_alerts()


def main() -> None:
    woken, wake = os.pipe2(os.O_NONBLOCK)
    nodes = [Node((address, port), wake) for address, port in json.loads(sys.argv[1])]
    print(json.dumps([node.settle_id().hex() for node in nodes]), flush=True)
    everyone = json.loads(sys.stdin.readline())
    # Only an alert that finds its queue empty writes to the pipe.
    os.write(wake, b"0")

    def await_alerts(*others: int) -> list[int]:
        ready = select.select([woken, *others], [], [])[0]
        if woken in ready:
            os.read(woken, 1 << 16)
        for node in nodes:
            node.read_alerts()
        return ready

    # One at a time, since a packet lost to a full buffer would not be repeated.
    for other in everyone:
        for node in nodes:
            if (endpoint := (other["address"], other["port"])) != node.endpoint:
                node.awaited.add(bytes.fromhex(other["id"]))
                node.session.add_dht_node(endpoint)
        while any(node.awaited for node in nodes):
            await_alerts()
    for node in nodes:
        node.obey("restore-upload-limit")
    print("{}", flush=True)

    while True:
        if sys.stdin.fileno() not in await_alerts(sys.stdin.fileno()):
            continue
        if not (command := sys.stdin.readline().strip()):
            return
        for node in nodes:
            node.obey(command)
        print(json.dumps({"announcements": [one for node in nodes for one in node.announcements],
                          "bans": [one for node in nodes for one in node.bans]}), flush=True)


if __name__ == "__main__":
    main()
