import re
import signal

from lab.case import LabCase
from lab.network import Lab
from support.programs import Process, Word, digest, partial_bytes, until


class Person:
    def __init__(self, lab: Lab, kind: str) -> None:
        self.host = lab.add(kind)
        self.state = lab.fresh("state")
        self.outside = (self.host.gateways or [self.host])[0].address
        self.id = self.warren("id").line()
        address = [f"{self.outside}:4870"] if kind == "public" else []
        self.card = self.warren("friend", "card", *address).line()
        self.friends: set[str] = set()

    def warren(self, *words: Word) -> Process:
        return self.host.warren("--friends-only", *words, state=self.state)


def befriend(*chain: Person) -> None:
    for pair in zip(chain, chain[1:]):
        for one, other in [pair, pair[::-1]]:
            one.warren("friend", "add", other.card).output()
            one.friends.add(other.outside)


def pings(one: Person, other: Person) -> object:
    process = one.warren("ping", other.id, "--json", "--count=1")
    return process.event().get("path")


class FriendsTest(LabCase):
    def test_a_file_crosses_five_friends_who_talk_to_no_others_and_outlasts_a_hop(self) -> None:
        lab = self.make_lab(routers=0)
        ann, bob, cat, dan, eve, *second = people = [
            Person(lab, kind) for kind in ["symmetric", "public", "port-restricted", "public",
                                           "masquerade", "public", "port-restricted", "public"]]
        befriend(ann, bob, cat, dan, eve)
        befriend(ann, *second, eve)
        captures = [one.host.start("tcpdump", "-Zroot", "-qnl", "-i", "wan", "-Q", "out", "-s64",
                                   "-w", lab.path / one.id, "ip") for one in people]
        for capture in captures:
            until(lambda: "listening" in capture.errors(), "the capture runs")
        nodes = {one: one.warren("node") for one in [bob, cat, dan]}
        for node in nodes.values():
            node.line()
        inbox = lab.fresh("inbox")
        eve.warren("receive", "--dir", inbox, "--from", ann.id).line()
        until(lambda: pings(ann, eve) == "relayed", "the first chain works")

        bob.host.shell("tc qdisc add dev wan root tbf rate 8mbit burst 32k latency 50ms")
        sample = lab.sample(64 << 20)
        sender = ann.warren("send", eve.id, sample, "--json")
        until(lambda: partial_bytes(inbox) > 0, "the transfer is under way")
        for one in second:
            one.warren("node").line()
        nodes[cat].stop(signal.SIGKILL)
        self.assertEqual(sender.event().get("reused_bytes"), 0)
        self.assertEqual(digest(inbox / sample.name), digest(sample))

        for one, capture in zip(people, captures):
            capture.stop()
            lines = one.host.shell(f"tcpdump -Zroot -qnr {lab.path / one.id} 2>/dev/null")
            self.assertEqual(set(re.findall(r"> (\d+\.\d+\.\d+\.\d+)", lines)), one.friends)

    def test_two_friends_behind_nats_meet_through_a_common_one(self) -> None:
        lab = self.make_lab(routers=0)
        ann, bob, cat = (Person(lab, kind) for kind in ["port-restricted", "public", "masquerade"])
        befriend(ann, bob, cat, ann)
        bob.warren("node").line()
        cat.warren("node").line()
        pinger = ann.warren("ping", cat.id, "--json", "--count=1")
        self.assertIn(pinger.event()["path"], ["direct", "relayed"])
        until(lambda: pings(ann, cat) == "direct", "they have met")
