"""Checks that the lab's Mainline DHT does what other tests rely on."""

import random
from pathlib import Path
from typing import Any

from lab.case import LabCase
from lab.faulty_nodes import HUGE_SEQ, WRONG_IP
from lab.krpc import (Client, Endpoint, contacts, decode, distance, encode, expand, secure_id,
                      signed_item, target_of)
from lab.mainline import BUILT_IN_ENTRIES, Mainline
from support.programs import until

HASH = bytes(range(20))
FIRST, SECOND = (signed_item(bytes(32), seq, b"value %d" % seq, b"salt") for seq in [1, 2])
TARGET = target_of(FIRST)


class MainlineLab(LabCase):
    def start(self, **nodes: Any) -> Mainline:
        self.lab = self.make_lab(routers=0)
        self.host = self.lab.add("port-restricted")
        self.outside = self.host.gateways[0].address
        self.client = Client(self.host.udp_socket())
        self.addCleanup(self.client.udp.close)
        return Mainline(self.lab, **nodes)

    def peers(self, node: Endpoint) -> set[Endpoint]:
        answer = self.client.query(node, "get_peers", info_hash=HASH)
        return set(map(expand, answer["r"].get("values", [])))

    def test_every_real_node_knows_the_closest_nodes_of_all_kinds(self) -> None:
        dht = self.start(silent=12, liars=2, droppers=2)
        real = dht.endpoints("libtorrent", "bittorrent-dht")
        self.assertEqual(self.lab.env["WARREN_MAINLINE"], "198.19.1.1:25401,198.19.2.1:6881")
        for node in dht.nodes:
            neighbours = sorted((one for one in dht.nodes if one.endpoint in real and one != node),
                                key=lambda one: distance(one.id, node.id))
            for neighbour in neighbours[:3]:
                body = self.client.query(neighbour.endpoint, "find_node", target=node.id)["r"]
                self.assertEqual(body["id"], neighbour.id)
                self.assertEqual(contacts(body["nodes"]).get(node.id), node.endpoint)

    def test_both_implementations_keep_peers_and_items_and_droppers_do_not(self) -> None:
        dht = self.start(libtorrent=2, bittorrent_dht=1, droppers=1)
        for port, node in enumerate(dht.nodes, 1000):
            keeps = node.kind != "dropper"
            self.assertEqual(self.client.announce(node.endpoint, HASH, port=port)["y"], b"r")
            self.assertEqual(self.peers(node.endpoint), {(self.outside, port)} if keeps else set())
            self.assertEqual(self.client.put(node.endpoint, FIRST)["y"], b"r")
            answer = self.client.query(node.endpoint, "get", target=TARGET)
            self.assertEqual(answer["r"].get("v"), FIRST["v"] if keeps else None)
            self.assertEqual("ip" in answer, node.kind != "bittorrent-dht")
        self.assertEqual(dht.announced(),
                         {HASH: {(self.outside, port) for port in range(1000, 1003)}})

    def test_dead_and_forged_peers_are_listed_and_enter_no_table(self) -> None:
        dht = self.start(libtorrent=2, bittorrent_dht=1)
        dead = dht.announce_dead(HASH, 30)
        dht.announce(HASH, self.host, 9)
        for node in dht.nodes:
            # So that the client stays out of the table too.
            self.client.id = node.id
            self.assertEqual(self.peers(node.endpoint), {*dead, (self.outside, 9)})
            nodes = self.client.query(node.endpoint, "find_node", target=HASH)["r"]["nodes"]
            self.assertEqual(len(contacts(nodes)), 2)

    def test_traffic_is_counted_and_silent_nodes_and_dead_addresses_add_none(self) -> None:
        dht = self.start(libtorrent=3, bittorrent_dht=0, silent=1, droppers=1)
        self.assertEqual(dht.traffic_from(self.outside), (0, 0))
        ping = encode({"t": "aa", "y": "q", "q": "ping", "ro": 1, "a": {"id": HASH}})
        for node in [WRONG_IP, *dht.endpoints("silent", "dropper")]:
            self.client.udp.sendto(ping, node)
        answer, sender = self.client.udp.recvfrom(1500)
        self.assertEqual([sender], dht.endpoints("dropper"))
        self.assertEqual(dht.traffic_from(self.outside), (3, 3 * (28 + len(ping))))
        self.assertEqual(dht.traffic_to(self.outside), (1, 28 + len(answer)))

    def test_fifty_packets_in_ten_seconds_are_banned(self) -> None:
        dht = self.start(libtorrent=3, bittorrent_dht=0)
        for _ in range(49):
            self.client.query(dht.nodes[0].endpoint, "ping")
        self.assertEqual(dht.bans(), set())
        self.client.send(dht.nodes[0].endpoint, "ping")
        until(dht.bans, "the ban is logged")
        self.assertEqual(dht.bans(), {self.outside})

    def test_liars_tell_each_lie(self) -> None:
        dht = self.start(libtorrent=3, bittorrent_dht=0, liars=1)
        [liar] = dht.endpoints("liar")
        for item in [FIRST, SECOND]:
            self.client.send(liar, "put", token=b"any", **item)
            self.client.udp.recv(1500)
        told = set()
        for method in ["get", "get_peers"] * 50:
            self.client.send(liar, method, target=TARGET, info_hash=TARGET)
            try:
                answer = decode(self.client.udp.recv(1 << 16))
                body = dict(answer["r"])
                shown = (body.get("k") == FIRST["k"], body.get("seq"))
                signs = {"ip": expand(answer["ip"]) == WRONG_IP,
                         "nodes": body["nodes"].startswith(TARGET[:17]),
                         "values": "values" in body,
                         "forged-item": shown == (False, HUGE_SEQ),
                         "bad-signature": shown == (True, HUGE_SEQ),
                         "stale-item": shown == (True, 1) and body["sig"] == FIRST["sig"]}
                told |= {lie for lie, seen in signs.items() if seen}
            except (ValueError, KeyError, AttributeError, OSError):
                told.add("malformed")
        self.assertEqual(told, {*signs, "malformed"})

    def test_ids_match_the_vector_of_bep_42(self) -> None:
        rng = random.Random(1)
        own = next(one for one in (secure_id("124.31.75.21", rng) for _ in range(100))
                   if one[-1] & 7 == 1)
        self.assertEqual(int.from_bytes(own[:3], "big") >> 3, 0x5fbfbf >> 3)

    def test_only_one_host_resolves_the_built_in_names(self) -> None:
        dht = self.start(libtorrent=3, bittorrent_dht=0)
        dht.serve_built_in_names(self.host)
        self.assertEqual(self.host.shell("echo ${WARREN_MAINLINE:-none}"), "none\n")
        for name, port in BUILT_IN_ENTRIES.items():
            address = self.host.shell(f"getent ahostsv4 {name}").split()[0]
            self.assertEqual(self.client.query((address, port), "ping")["y"], b"r")
            self.assertNotIn(name, self.lab.core.shell("cat /etc/hosts"))
            self.assertNotIn(name, Path("/etc/hosts").read_text())
        before = self.host.bytes_moved()
        self.assertEqual(self.host.start("getent", "ahostsv4", "other.invalid").wait(), 2)
        self.assertEqual(self.host.bytes_moved(), before)
