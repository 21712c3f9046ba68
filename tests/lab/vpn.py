"""Members of a private network in the lab, for its tests and its benchmark."""

import json
from pathlib import Path
from typing import Any, Optional

from lab.network import UNPACKED, Host, Lab
from support.programs import Word, until

IPERF = UNPACKED / "usr/bin/iperf3"


def iperf_rate(client: Host, server: Host, address: str, *flags: str) -> float:
    """Bytes a second that one TCP flow delivers."""
    receiver = server.start(IPERF, "--server", "--one-off", "--bind", address, "--port=5202")
    until(lambda: ":5202" in server.shell("ss -tln"), "iperf3 listens")
    report = client.start(IPERF, "--client", address, "--port=5202", "--json", *flags).output()
    receiver.output()
    return float(json.loads(report)["end"]["sum_received"]["bits_per_second"]) / 8


class Member:
    """A running `warren vpn`."""

    def __init__(self, host: Host, *flags: Word, secret: str = "correct horse",
                 state: Optional[Path] = None, name: str = "office") -> None:
        lab: Lab = host.lab
        self.host = host
        self.name = name
        self.state = state or lab.fresh("state")
        (key := lab.fresh("key")).write_text(secret)
        self.process = host.warren("vpn", name, "--secret-file", key, "--json", *flags,
                                   state=self.state)
        ready = self.process.event()
        if "error" in ready:
            raise RuntimeError(ready["error"])
        self.id = ready["id"]
        self.addresses = [cidr.split("/")[0] for cidr in ready["addresses"]]

    def status(self) -> dict[str, Any]:
        asker = self.host.warren("vpn", self.name, "--status", "--json", state=self.state)
        status = dict(json.loads(asker.output()))
        asker.close()
        return status

    def paths(self) -> dict[str, str]:
        return {member["peer"]: member["path"] for member in self.status()["members"]}

    def reaches(self, address: str, *flags: str) -> bool:
        return self.host.start("ping", "-c1", "-w3", *flags, address).wait() == 0
