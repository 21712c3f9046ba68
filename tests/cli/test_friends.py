import json

from cli.case import LoopbackCase
from support.programs import digest


class Friends(LoopbackCase):
    def card_of(self, who: str, *address: str) -> str:
        return self.warren(who, "friend", "card", *address).line()

    def test_send_and_receive_work_unchanged_beside_a_running_node(self) -> None:
        self.work.env["WARREN_FRIENDS_ONLY"] = "true"
        # Bob's card needs his port, which is known only once he runs. He notices new friends.
        bob = self.warren("bob", "node", "--json")
        card = self.card_of("bob", bob.event()["local_address"])
        for who in ["ann", "cat"]:
            self.warren(who, "friend", "add", card, "Bob").output()
            self.warren("bob", "friend", "add", self.card_of(who)).output()
        self.warren("cat", "node").line()
        inbox = self.work.fresh("inbox")
        cat = self.warren("cat", "receive", "--dir", inbox, "--from", self.id_of("ann")).line()
        sample = self.work.sample(3 << 20)
        self.warren("ann", "send", cat, sample).output()
        self.assertEqual(digest(inbox / sample.name), digest(sample))

        self.warren("ann", "friend", "remove", "Bob").output()
        self.assert_fails(self.warren("ann", "ping", cat), 1, "has no friends")

    def test_a_file_of_friends_is_taken_whole_or_not_at_all(self) -> None:
        lines = ["# mine", "", f"  {self.card_of('ann', '127.0.0.1:4870')}\tAnn Lee ",
                 self.card_of("bob").upper(), self.card_of("me")]
        file = self.work.fresh("friends")
        file.write_text("\n".join([*lines, self.card_of("cat")[:-1]]))
        self.assert_fails(self.warren("me", "friend", "add", "--file", file), 2, "line 6")
        self.assertEqual(self.warren("me", "friend", "list").output(), b"")
        for encoding in ["utf-8-sig", "utf-16"]:
            file.write_text("\r\n".join(lines), encoding)
            self.warren("me", "friend", "add", "--file", file).output()
            listed = self.warren("me", "friend", "list", "--json").output().splitlines()
            self.assertEqual([json.loads(line) for line in listed], [
                {"peer": self.id_of("ann"), "name": "Ann Lee", "addresses": ["127.0.0.1:4870"]},
                {"peer": self.id_of("bob"), "name": "", "addresses": []}])
        self.warren("me", "friend", "remove", self.card_of("bob")).output()
        self.assertNotIn(self.id_of("bob").encode(), self.warren("me", "friend", "list").output())
        self.assert_fails(self.warren("me", "friend", "remove", "Cat"), 1, "is no friend")
        self.assert_fails(self.warren("me", "friend", "add", self.id_of("ann")), 2, "is no card")

    def test_a_new_secret_is_private_and_overwrites_nothing(self) -> None:
        key = self.work.fresh("key")
        self.warren("me", "secret", key).output()
        secret = key.read_text()
        self.assertRegex(secret, "^[0-9a-f]{64}\n$")
        self.assertEqual(key.stat().st_mode & 0o777, 0o600)
        self.assert_fails(self.warren("me", "secret", key), 1, "exists")
        self.assertEqual(key.read_text(), secret)
