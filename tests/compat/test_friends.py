"""Each version as a friend of the other."""

import json

from compat.case import NEW, OLD, CompatCase, Version, both_ways
from support.programs import digest


class Friends(CompatCase):
    def setUp(self) -> None:
        super().setUp()
        self.work.env.update(WARREN_FRIENDS_ONLY="true", WARREN_LIGHT="false")

    def start_bob(self, version: Version, friends: dict[str, Version]) -> None:
        """Starts the only friend of each of those."""
        for who, theirs in friends.items():
            self.output(version, "bob", "friend", "add", self.output(theirs, who, "friend", "card"))
        address = self.warren(version, "bob", "node", "--json").event()["local_address"]
        card = self.output(version, "bob", "friend", "card", address)
        for who, theirs in friends.items():
            self.output(theirs, who, "friend", "add", card, "Bob")

    def send_through_bob(self, one: Version, other: Version) -> None:
        self.start_bob(one, {"ann": other, "cat": other})
        self.receiver(other, "cat", "--from-anyone")
        sample = self.work.sample(1 << 20)
        sent = self.output(other, "ann", "send", self.output(other, "cat", "id"), sample, "--json")
        self.assertEqual(json.loads(sent)["path"], "relayed")
        self.assertEqual(digest(self.inbox / sample.name), digest(sample))

    @both_ways
    def test_a_friend_passes_a_file_on_by_the_tree(self, one: Version, other: Version) -> None:
        self.send_through_bob(one, other)

    @both_ways
    def test_a_friend_passes_a_file_on_by_the_ring(self, one: Version, other: Version) -> None:
        self.work.env["WARREN_FRIEND_ROUTER"] = "ring"
        self.send_through_bob(one, other)

    @both_ways
    def test_a_friend_answers_a_ping(self, one: Version, other: Version) -> None:
        self.start_bob(one, {"ann": other})
        bob = self.output(one, "bob", "id")
        pong = self.output(other, "ann", "ping", bob, "--count=1", "--json")
        self.assertEqual(json.loads(pong)["peer"], bob)

    def test_the_new_one_reaches_the_friends_that_the_old_one_stored(self) -> None:
        self.start_bob(OLD, {"ann": OLD})
        before = json.loads(self.output(OLD, "ann", "friend", "list", "--json"))
        after = json.loads(self.output(NEW, "ann", "friend", "list", "--json"))
        self.assertEqual(before["name"], "Bob")
        self.assertEqual({field: after[field] for field in before}, before)
        self.output(NEW, "ann", "ping", before["peer"], "--count=1")
