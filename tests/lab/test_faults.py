from concurrent.futures import ThreadPoolExecutor

from lab.case import LabCase
from lab.network import drop
from lab.transfers import FAULTS, RATE, Transfer, between


class Faults(LabCase):
    def survive(self, name: str) -> str:
        kind, do = FAULTS[name]
        transfer = Transfer(self.make_lab(routers=4), kind)
        do(transfer)
        return transfer.finish()

    def test_transfer_finishes_intact_after_each(self) -> None:
        with ThreadPoolExecutor(4) as pool:
            outcomes = {name: pool.submit(self.survive, name) for name in FAULTS}
        for name, outcome in outcomes.items():
            with self.subTest(name):
                relayed = FAULTS[name][0] == "symmetric" or name.startswith(("direct", "UDP"))
                self.assertIn(outcome.result(), ["relayed"] if relayed else ["direct", "relayed"])

    def test_direct_path_is_found_again(self) -> None:
        lab = self.make_lab(routers=3)
        transfer = Transfer(lab, "port-restricted", seconds=10)
        drop(lab.core, *between(transfer.source, transfer.sink))
        before = sum(router.bytes_moved() for router in lab.routers)
        transfer.advance(RATE)
        self.assertGreater(sum(router.bytes_moved() for router in lab.routers) - before, RATE)
        drop(lab.core)
        self.assertEqual(transfer.finish(), "direct")
