from lab.case import LabCase
from lab.vpn import Member


class CommunityFingerprint(LabCase):
    def test_it_tells_who_has_a_lookalike_of_the_passphrase(self) -> None:
        lab = self.make_lab(routers=1)
        members = [Member(lab.add("public"), secret=secret)
                   for secret in ["caf\u00e9", "caf\u00e9\r\n", "cafe\u0301"]]
        ann, bob, cat = (member.status()["fingerprint"] for member in members)
        self.assertEqual(ann, bob)
        self.assertNotEqual(ann, cat)
        self.assertIn("NFD", members[2].process.errors())
        text = members[2].host.warren("vpn", "office", "--status", state=members[2].state).output()
        self.assertIn(f"fingerprint {cat}", text.decode())
