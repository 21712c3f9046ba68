"""Both versions behind kernel NATs, and as members of one community."""

import contextlib
import signal
import sqlite3
from pathlib import Path

from compat.case import NEW, OLD, Version, both_ways
from lab.case import LabCase, ping, serve
from lab.network import Host, Lab
from lab.vpn import Member
from support.programs import until


def add(lab: Lab, kind: str, version: Version) -> Host:
    host = lab.add(kind)
    host.program = version.program
    return host


def start_router(lab: Lab, version: Version, *flags: str) -> str:
    """Makes a new router everybody's bootstrap, and returns its ID."""
    address = add(lab, "public", version).warren("node", *flags).line()
    lab.env["WARREN_BOOTSTRAP"] = address
    return address.split("@")[0]


def has_roster(state: Path) -> bool:
    for path in state.glob("communities-*.db"):
        with contextlib.closing(sqlite3.connect(path)) as database:
            return bool(database.execute("SELECT 1 FROM rosters").fetchone())
    return False


class BehindNats(LabCase):
    @both_ways
    def test_the_two_punch(self, one: Version, other: Version) -> None:
        lab = self.make_lab(routers=0)
        for version in [one, other, one]:
            start_router(lab, version)
        callee = serve(add(lab, "port-restricted", one))
        for kind in ["masquerade", "symmetric"]:
            self.assertEqual(ping(add(lab, kind, other), callee, wait_direct=60)["path"], "direct")

    @both_ways
    def test_members_meet_at_a_coordinator(self, one: Version, other: Version) -> None:
        lab = self.make_lab(routers=0)
        coordinator = start_router(lab, one)
        ann, bob = (Member(add(lab, "port-restricted", version)) for version in [one, other])
        for member, peer in [(ann, bob), (bob, ann)]:
            until(lambda: peer.id in member.paths(), "the members meet")
            self.assertEqual(member.status()["coordinators"], [coordinator])
        for member, peer in [(ann, bob), (bob, ann)]:
            self.assertTrue(member.reaches(peer.addresses[0]))

    def test_a_new_member_has_the_address_and_the_roster_of_the_old_one(self) -> None:
        lab = self.make_lab(routers=0)
        coordinator = start_router(lab, OLD)
        before = Member(add(lab, "port-restricted", OLD))
        until(lambda: has_roster(before.state), "the roster is stored")
        before.process.stop(signal.SIGTERM)

        # In another overlay, with no volunteer, only the stored roster leads to a coordinator.
        next(before.state.glob("peers-*.db")).unlink()
        del lab.env["WARREN_BOOTSTRAP"]
        start_router(lab, NEW, "--coordinated-communities=0")
        after = Member(add(lab, "port-restricted", NEW), state=before.state)
        self.assertEqual((after.id, after.addresses), (before.id, before.addresses))
        self.assertEqual(after.status()["coordinators"], [coordinator])
