"""Which entries of a UPnP gateway's table a node may touch, and must."""

import json
import signal
import sys

from lab import upnp_gateway
from lab.case import LabCase
from support.programs import Process, until


class UpnpEntries(LabCase):
    def setUp(self) -> None:
        lab = self.make_lab(routers=0)
        self.host = lab.add("port-restricted")
        self.file = lab.fresh("table")
        self.gateway, neighbour = (self.host.address[:-1] + number for number in "19")
        self.foreign = [neighbour, "4870", "warren"]
        self.host.gateways[0].start(sys.executable, upnp_gateway.__file__, self.gateway,
                                    self.file).line()
        upnp_gateway.store(self.file, {})

    def table(self) -> upnp_gateway.Table:
        return dict(json.loads(self.file.read_text()))

    def own(self, port: int, *protocols: str) -> upnp_gateway.Table:
        return {f"{protocol} {port}": [self.host.address, str(port), "warren"]
                for protocol in protocols or ("UDP", "TCP")}

    def start_node(self, port: int, *protocols: str) -> Process:
        node = self.host.warren("node", "--listen", f"0.0.0.0:{port}")
        until(lambda: self.own(port, *protocols).keys() <= self.table().keys(), "it is mapped")
        return node

    def test_forwards_that_others_made_are_left_alone(self) -> None:
        others = {"TCP 4870": self.foreign, "TCP 5001": [self.host.address, "5001", "by hand"]}
        upnp_gateway.store(self.file, others)
        for port in [4870, 5001]:
            self.assertEqual(self.start_node(port, "UDP").stop(), 0)
            self.assertEqual(self.table(), others)

    def test_a_port_that_has_passed_to_another_host_is_not_deleted(self) -> None:
        node = self.start_node(4870)
        upnp_gateway.store(self.file, self.table() | {"UDP 4870": self.foreign})
        self.assertEqual(node.stop(), 0)
        self.assertEqual(self.table(), {"UDP 4870": self.foreign})

    def test_a_hangup_removes_the_mappings_unless_it_is_ignored(self) -> None:
        node = self.start_node(4870)
        node.popen.send_signal(signal.SIGHUP)
        self.assertEqual((node.stop(signal.SIGHUP), self.table()), (0, {}))

        self.host.wrapper = ["nohup"]
        node = self.start_node(4870)
        node.popen.send_signal(signal.SIGHUP)
        self.start_node(5001)
        self.assertEqual(self.table(), self.own(4870) | self.own(5001))

    def test_leftovers_of_killed_nodes_go_and_those_of_running_ones_stay(self) -> None:
        upnp_gateway.store(self.file, {"UDP 5000": self.foreign})
        self.start_node(4870)
        self.start_node(5001).close()
        self.start_node(5002)
        self.assertEqual(self.table(),
                         {"UDP 5000": self.foreign} | self.own(4870) | self.own(5002))
