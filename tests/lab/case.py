"""What the lab's tests share."""

import unittest
from typing import Any

from lab.network import Host, Lab, require_privileges
from support.programs import Word, until


class LabCase(unittest.TestCase):
    @classmethod
    def setUpClass(cls) -> None:
        require_privileges()

    def make_lab(self, routers: int = 5, ipv6: bool = False, ipv6_devices: bool = False,
                 delay: float = 0) -> Lab:
        lab = Lab(routers, ipv6, ipv6_devices=ipv6_devices, delay=delay)
        self.addCleanup(lab.close)
        return lab


def serve(host: Host, *flags: Word) -> str:
    """Starts a node that stays, and returns its ID."""
    folder = host.lab.fresh("inbox")
    return host.warren("receive", "--dir", folder, "--from-anyone", *flags).line()


def ping(host: Host, peer: str, wait_direct: int = 0, *flags: Word) -> dict[str, Any]:
    process = host.warren("ping", peer, "--json", "--count=1", f"--wait-direct={wait_direct}",
                          *flags)
    result = process.event()
    process.output()
    if "error" in result:
        raise RuntimeError(result["error"])
    return result


def replace_file(host: Host, path: str, text: str) -> None:
    """For the commands that the host starts from now on."""
    (file := host.lab.fresh("etc")).write_text(text)
    script = f'mount --bind {file} {path}; exec "$@"'
    host.wrapper = ["unshare", "--mount", "sh", "-ec", script, "sh"]


def await_port(host: Host, port: int) -> None:
    until(lambda: f":{port} " in host.shell("ss -tuln"), f"port {port} is open")
