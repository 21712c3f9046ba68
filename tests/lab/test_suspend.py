import signal
import subprocess
import time
from pathlib import Path

from lab.case import LabCase, ping
from lab.network import Host
from support.programs import until


def wait_for_silence(host: Host, seconds: float) -> None:
    moved, since = -1, 0.0

    def silent() -> bool:
        nonlocal moved, since
        if (now := host.bytes_moved()) != moved:
            moved, since = now, time.monotonic()
        return time.monotonic() - since > seconds

    until(silent, "the host is idle")


class Suspend(LabCase):
    def test_an_idle_host_that_wakes_calls_its_homes_within_five_seconds(self) -> None:
        # A node that knows fewer routers looks for more every two seconds, and is never idle.
        lab = self.make_lab(routers=10)
        preload = lab.path / "suspended_clock.so"
        subprocess.run(["cc", "-shared", "-fPIC", "-o", preload,
                        Path(__file__).with_name("suspended_clock.c")], check=True)
        laptop = lab.add("port-restricted")
        laptop.wrapper = ["env", f"LD_PRELOAD={preload}"]
        node = laptop.warren("receive", "--dir", lab.fresh("inbox"), "--from-anyone",
                             "--no-port-mapping", "--no-lan-discovery")
        peer = node.line()
        wait_for_silence(laptop, 4.5)

        def datagrams_sent() -> str:
            lines = Path(f"/proc/{node.popen.pid}/net/snmp").read_text().splitlines()
            names, counts = (line.split() for line in lines if line.startswith("Udp:"))
            return counts[names.index("OutDatagrams")]

        node.popen.send_signal(signal.SIGSTOP)
        laptop.gateways[0].shell("conntrack --flush")
        before, woke = datagrams_sent(), time.monotonic()
        node.popen.send_signal(signal.SIGCONT)
        until(lambda: datagrams_sent() != before, "it calls its homes")
        self.assertLess(time.monotonic() - woke, 5)
        ping(lab.add("public"), peer)
