"""A BitTorrent Mainline DHT inside the lab: libtorrent, bittorrent-dht, and nodes that misbehave.

All nodes share one site, and node N has the address 198.19.N.1.
"""

import json
import random
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, Sequence

from lab.faulty_nodes import DEAD_NETWORK, LIES, dead_endpoint
from lab.krpc import Client, Endpoint, secure_id
from lab.network import Host, Lab
from support.programs import BIN, Process, Word

BUILT_IN_ENTRIES = {"dht.libtorrent.org": 25401, "dht.transmissionbt.com": 6881,
                    "router.bt.ouinet.work": 6881}
BITTORRENT_DHT = BIN.parent / "mainline/node_modules/bittorrent-dht"
HERE = Path(__file__).resolve().parent
NETWORK = "198.19.0.0/16"
# bittorrent-dht answers with its whole table, and libtorrent reads no more than 1,500 bytes.
MAX_NODES = 50

RULES = f"""
set from_hosts {{ type ipv4_addr; flags dynamic; size 65535; }}
set to_hosts {{ type ipv4_addr; flags dynamic; size 65535; }}
chain enter {{ type filter hook input priority 0
  iifname "wan" meta l4proto udp add @from_hosts {{ ip saddr counter }}
  iifname "wan" ip daddr {DEAD_NETWORK} drop; }}
chain leave {{ type filter hook output priority 0
  oifname "wan" meta l4proto udp add @to_hosts {{ ip daddr counter }}; }}
"""
# nscd would answer from outside the namespaces.
WITH_OWN_NAMES = """
for file in hosts nsswitch.conf; do mount --bind "$0/$file" "/etc/$file"; done
[ ! -d /run/nscd ] || mount -t tmpfs tmpfs /run/nscd
exec env -u WARREN_MAINLINE "$@"
"""


@dataclass(frozen=True)
class Node:
    # libtorrent, bittorrent-dht, silent, liar or dropper.
    kind: str
    id: bytes
    endpoint: Endpoint


class Traffic(NamedTuple):
    """UDP packets, and their bytes with the IP and UDP headers."""

    packets: int
    bytes: int


class Mainline:
    """Ready when made: every node knows the others, and WARREN_MAINLINE names two of them.

    Towards the lab's hosts, `silent` nodes never answer, `droppers` acknowledge what they do not
    keep, and `liars` tell the given `lies`. The seed fixes each liar's choices, and all IDs
    but libtorrent's, which it draws itself.
    """

    def __init__(self, lab: Lab, libtorrent: int = 20, bittorrent_dht: int = 4, silent: int = 0,
                 liars: int = 0, droppers: int = 0, lies: Sequence[str] = LIES,
                 seed: int = 1) -> None:
        kinds = (["libtorrent"] * libtorrent + ["bittorrent-dht"] * bittorrent_dht
                 + ["silent"] * silent + ["liar"] * liars + ["dropper"] * droppers)
        if libtorrent + bittorrent_dht < len(BUILT_IN_ENTRIES) or len(kinds) > MAX_NODES:
            raise ValueError(f"it takes three real nodes, and at most {MAX_NODES} in all")
        if unknown := set(lies) - set(LIES):
            raise ValueError(f"unknown lies: {unknown}")
        self._lab = lab
        self._rng = random.Random(seed)
        ports = dict(enumerate(BUILT_IN_ENTRIES.values(), 1))
        endpoints = [(f"198.19.{number}.1", ports.get(number, 6881))
                     for number in range(1, len(kinds) + 1)]

        self.host = lab.add("public")
        lab.core.shell(f"ip route add {NETWORK} via {self.host.address}")
        # Not on lo: libtorrent binds to the device that has its address.
        self.host.shell(f"ip route add local {NETWORK} dev wan; " + "; ".join(
            f"ip address add {address} dev wan" for address, _ in endpoints))
        self.host.nft("mainline", RULES)

        self._libtorrent = self._start("/usr/bin/python3", "-Bm", "lab.libtorrent_nodes",
                                       json.dumps(endpoints[:libtorrent]))
        ids = [bytes.fromhex(one) for one in json.loads(self._libtorrent.line())]
        ids += [secure_id(address, self._rng) for address, _ in endpoints[libtorrent:]]
        self.nodes = list(map(Node, kinds, ids, endpoints))
        # Shuffled, so that a full bucket does not favour one kind.
        everyone = json.dumps([
            {"kind": node.kind, "id": node.id.hex(), "address": node.endpoint[0],
             "port": node.endpoint[1]} for node in self._rng.sample(self.nodes, len(self.nodes))])
        self._faulty = self._start(sys.executable, "-Bm", "lab.faulty_nodes", everyone, *lies)
        self._bittorrent_dht = self._start("node", HERE / "bittorrent_dht_nodes.mjs", everyone,
                                           BITTORRENT_DHT)
        self._faulty.line()
        self._bittorrent_dht.line()
        self._ask(self._libtorrent, everyone)
        lab.env["WARREN_MAINLINE"] = ",".join("%s:%d" % node.endpoint for node in self.nodes[:2])

    def endpoints(self, *kinds: str) -> list[Endpoint]:
        return [node.endpoint for node in self.nodes if node.kind in kinds]

    def bans(self) -> set[str]:
        """The addresses that any libtorrent node has banned so far."""
        return set(self._ask(self._libtorrent)["bans"])

    def announced(self) -> dict[bytes, set[Endpoint]]:
        """Each info-hash that was announced to a real node, with the peers.

        libtorrent also reports an announcement that it refuses for its token.
        """
        peers: dict[bytes, set[Endpoint]] = {}
        for process in [self._libtorrent, self._bittorrent_dht]:
            for info_hash, address, port in self._ask(process)["announcements"]:
                peers.setdefault(bytes.fromhex(info_hash), set()).add((address, port))
        return peers

    def announce(self, info_hash: bytes, host: Host, port: int) -> None:
        """Has every real node list that port at the host's outside address, whatever runs there."""
        self._announce(info_hash, [(host, ("0.0.0.0", port))])

    def announce_dead(self, info_hash: bytes, count: int) -> list[Endpoint]:
        """Has every real node list that many peers that never answer, and returns them."""
        peers = [dead_endpoint(self._rng) for _ in range(count)]
        self._announce(info_hash, [(self.host, peer) for peer in peers])
        return peers

    def traffic_from(self, address: str) -> Traffic:
        """What an outside address has sent so far to the nodes, and to dead addresses."""
        return self._counted("from_hosts", address)

    def traffic_to(self, address: str) -> Traffic:
        return self._counted("to_hosts", address)

    def serve_built_in_names(self, host: Host,
                             names: Sequence[str] = tuple(BUILT_IN_ENTRIES)) -> None:
        """From now on the host's commands resolve those names to real nodes, ask no name server,
        and have no WARREN_MAINLINE."""
        entries = dict(zip(BUILT_IN_ENTRIES, self.nodes))
        (folder := self._lab.fresh("etc")).mkdir()
        (folder / "nsswitch.conf").write_text("passwd: files\ngroup: files\nhosts: files\n")
        (folder / "hosts").write_text("127.0.0.1 localhost\n" + "".join(
            f"{entries[name].endpoint[0]} {name}\n" for name in names))
        host.wrapper += ["unshare", "--mount", "sh", "-ec", WITH_OWN_NAMES, str(folder)]

    def _start(self, *command: Word) -> Process:
        return self.host.start("env", f"PYTHONPATH={HERE.parent}", *command, stdin=subprocess.PIPE)

    def _ask(self, process: Process, command: str = "report") -> dict[str, Any]:
        for one in [self._libtorrent, self._bittorrent_dht, self._faulty]:
            if one.popen.poll() is not None:
                raise RuntimeError(f"some of the DHT's nodes have died: {one.errors()}")
        assert process.popen.stdin
        process.popen.stdin.write(f"{command}\n".encode())
        return process.event()

    def _announce(self, info_hash: bytes, peers: list[tuple[Host, Endpoint]]) -> None:
        # Or these would use up what the nodes may send to the hosts under test.
        self._ask(self._libtorrent, "lift-upload-limit")
        nodes = [node for node in self.nodes if node.kind in ["libtorrent", "bittorrent-dht"]]
        for host, (address, port) in peers:
            with host.udp_socket(address) as udp:
                client = Client(udp)
                for node in nodes:
                    # Both take even a read-only announcer for a node, unless it has their own ID.
                    client.id = node.id
                    if "r" not in (answer := client.announce(node.endpoint, info_hash, port=port)):
                        raise RuntimeError(f"{node} refuses the announcement: {answer}")
        self._ask(self._libtorrent, "restore-upload-limit")

    def _counted(self, counters: str, address: str) -> Traffic:
        listing = json.loads(self.host.shell(f"nft --json list set inet mainline {counters}"))
        for element in listing["nftables"][-1]["set"].get("elem", []):
            if element["elem"]["val"] == address:
                return Traffic(**element["elem"]["counter"])
        return Traffic(0, 0)
