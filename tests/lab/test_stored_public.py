"""The routers and Mainline nodes that release 0.2 remembered. They have addresses of the lab."""

import shutil
from pathlib import Path

from lab.case import LabCase
from lab.mainline import Mainline

SAMPLES = Path(__file__).resolve().parents[1] / "fixtures/0.2/public"
DEAD_ENTRY_POINT = "--mainline=198.18.200.1:6881"


class StoredPublicState(LabCase):
    def setUp(self) -> None:
        self.lab = self.make_lab(routers=0)
        self.lab.env.update(WARREN_NETWORK="fixtures", WARREN_DIFFICULTY="0")
        self.states = self.lab.fresh("states")
        shutil.copytree(SAMPLES, self.states)

    def assert_ann_reaches(self, router: str) -> None:
        peer, address = router.split("@")
        ping = self.lab.add("port-restricted").warren(
            "ping", peer, "--count=1", "--json", "--bootstrap=public", DEAD_ENTRY_POINT,
            state=self.states / "ann")
        self.assertEqual(ping.event().get("address"), address, ping.errors())

    def test_remembered_router_is_found_without_mainline(self) -> None:
        router = self.lab.add("public").warren("node", state=self.states / "router")
        self.assert_ann_reaches(router.line())

    def test_remembered_mainline_nodes_lead_to_a_new_router(self) -> None:
        Mainline(self.lab, libtorrent=4, bittorrent_dht=0)
        self.assert_ann_reaches(self.lab.add("public").warren("node", "--bootstrap=public").line())
