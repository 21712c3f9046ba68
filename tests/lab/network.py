"""A small Internet of network namespaces and kernel NATs, with no route out.

One router joins the sites. Site N has 198.18.N.0/24 outside and 192.168.N.0/24 inside.
"""

import ctypes
import os
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Optional, Union

from support.programs import BIN, PATIENCE, Process, Word, Workspace

KINDS = ["public", "full-cone", "port-restricted", "masquerade", "double-nat", "symmetric",
         "udp-blocked"]
UNPACKED = BIN.parent / "unpacked"
CLONE_NEWNET = 0x40000000

FILTER = """
chain input { type filter hook input priority 0; iifname "wan" ct state new drop; }
chain forward { type filter hook forward priority 0
  iifname "wan" ct state new ct status ! dnat drop; }
"""
NAT = """
chain leave {{ type nat hook postrouting priority 100; meta nfproto ipv4 oifname "wan" {}; }}
"""


def require_privileges() -> None:
    if subprocess.run(["unshare", "--net", "--mount", "true"], capture_output=True).returncode:
        print("SKIPPED: the lab needs root, to make network namespaces", file=sys.stderr)
        raise SystemExit(1 if os.environ.get("CI") else 77)


def expects_direct(one: str, other: str) -> bool:
    return "udp-blocked" not in (one, other) and not one == other == "symmetric"


@dataclass
class Host:
    """A namespace. It lasts as long as its keeper, a process that waits on a pipe."""

    lab: "Lab"
    keeper: Process
    address: str = ""
    address6: str = ""
    # Its NATs, the outermost first.
    gateways: list["Host"] = field(default_factory=list)
    # Put before each of its commands.
    wrapper: list[str] = field(default_factory=list)
    # What its `warren` runs.
    program: Path = BIN / "warren"

    def start(self, *command: Word, stdin: Union[int, IO[bytes]] = subprocess.DEVNULL) -> Process:
        enter = f"--net=/proc/{self.keeper.popen.pid}/ns/net"
        return self.lab.start("nsenter", enter, *self.wrapper, *command, stdin=stdin)

    def shell(self, script: str) -> str:
        process = self.start("sh", "-ec", script)
        output = process.output().decode()
        process.close()
        return output

    def nft(self, table: str, chains: str) -> None:
        self.shell(f"nft -f - <<'END'\ntable inet {table} {{\n{chains}\n}}\nEND")

    def warren(self, *words: Word, state: Optional[Path] = None,
               stdin: Union[int, IO[bytes]] = subprocess.DEVNULL) -> Process:
        state = state or self.lab.fresh("state")
        return self.start(self.program, "--state", state, *words, stdin=stdin)

    def udp_socket(self, address: str = "0.0.0.0") -> socket.socket:
        """A socket of this host for the test's own use, on a free port."""
        def make() -> socket.socket:
            with open(f"/proc/{self.keeper.popen.pid}/ns/net") as namespace:
                if ctypes.CDLL(None, use_errno=True).setns(namespace.fileno(), CLONE_NEWNET):
                    raise OSError(ctypes.get_errno(), "cannot enter the host's namespace")
            return socket.socket(type=socket.SOCK_DGRAM)

        # Only that thread enters the namespace, and the socket stays in it.
        with ThreadPoolExecutor(1) as thread:
            udp = thread.submit(make).result()
        udp.bind((address, 0))
        udp.settimeout(PATIENCE)
        return udp

    def bytes_moved(self, device: str = "wan") -> int:
        lines = Path(f"/proc/{self.keeper.popen.pid}/net/dev").read_text().splitlines()
        fields = next(line for line in lines if line.split(":")[0].strip() == device).split()
        return int(fields[1]) + int(fields[9])


class Lab(Workspace):
    def __init__(self, routers: int = 5, ipv6: bool = False, parent: Optional[str] = None,
                 ipv6_devices: bool = False, delay: float = 0) -> None:
        """With `ipv6_devices` alone, devices may have IPv6 and the network routes none.

        `delay` is the seconds that each site's link to the core takes, each way. A round trip
        between two sites is four times that.
        """
        require_privileges()
        super().__init__(parent)
        self.ipv6 = ipv6
        self._ipv6_devices = ipv6 or ipv6_devices
        self._delay = delay
        self._sites = 0
        self._cables = 0
        self.core = self.namespace()
        self.routers = [self.add("public") for _ in range(routers)]
        self.nodes: list[Process] = []
        self.ids: list[str] = []
        for router in self.routers:
            self.nodes.append(router.warren("node"))
            address = self.nodes[-1].line()
            self.ids.append(address.split("@")[0])
            self.env.setdefault("WARREN_BOOTSTRAP", address)
        if ipv6 and routers:
            self.env["WARREN_BOOTSTRAP"] += f",[{self.routers[0].address6}]:4870"

    def kill_nodes(self, ids: list[str]) -> None:
        for node, identity in zip(self.nodes, self.ids):
            if identity in ids:
                node.close()

    def namespace(self) -> Host:
        script = ("ip link set lo up; sysctl -qw net.ipv4.ip_forward=1"
                  " net.ipv6.conf.all.forwarding=1 net.ipv6.conf.default.accept_dad=0"
                  f" net.ipv6.conf.default.disable_ipv6={int(not self._ipv6_devices)};"
                  " echo up; exec cat")
        keeper = self.start("unshare", "--net", "sh", "-ec", script, stdin=subprocess.PIPE)
        keeper.line()
        return Host(self, keeper)

    def add(self, kind: str, delay: Optional[float] = None) -> Host:
        """A host at a new site. `delay` replaces the lab's, for this site's link."""
        host = self.namespace()
        self._sites += 1
        site = self._sites
        outer = host if kind == "public" else self.namespace()
        self._plug_into_core(outer, site, self._delay if delay is None else delay)
        if kind == "public":
            return host
        self._make_nat(outer, kind, f"192.168.{site}", site)
        if kind == "double-nat":
            inner = self.attach(outer, self.namespace(), 2)
            self._make_nat(inner, kind, f"10.0.{site}", site)
            return self.attach(inner, host, 2)
        return self.attach(outer, host, 2)

    def attach(self, gateway: Host, host: Host, number: int) -> Host:
        """Plugs a host into a NAT's LAN, in place of wherever it was."""
        prefix = gateway.shell("ip -4 -br address show lan").split()[2].rsplit(".", 1)[0]
        gateway.shell(f"ip link set {self._cable(gateway, host)} master lan")
        host.address = f"{prefix}.{number}"
        host.gateways = gateway.gateways + [gateway]
        host.shell(f"ip address add {host.address}/24 dev wan; ip route add default via {prefix}.1")
        if self.ipv6 and not gateway.gateways:
            prefix6 = gateway.address6.replace("::2", ":1::")
            host.address6 = f"{prefix6}{number}"
            host.shell(f"ip address add {host.address6}/64 dev wan; "
                       f"ip route add default via {prefix6}1")
        return host

    def _cable(self, upstream: Host, host: Host) -> str:
        self._cables += 1
        device = f"port{self._cables}"
        host.shell("ip link delete wan 2>/dev/null || true")
        upstream.shell(f"ip link add {device} up type veth peer wan netns {host.keeper.popen.pid}")
        host.shell("ip link set wan up")
        return device

    def _delay_line(self, upstream: Host, host: Host, delay: float) -> str:
        self._cables += 1
        device = f"port{self._cables}"
        program = Path(__file__).resolve().with_name("delay_line.py")
        upstream.start(sys.executable, program, str(delay), device, "wan").line()
        # With one MAC at both ends there is no need for ARP, which would delay a first packet.
        settings = "address 02:00:00:00:00:01 arp off txqueuelen 10000 up"
        upstream.shell(f"ip link set {device} {settings}; "
                       f"ip link set wan netns {host.keeper.popen.pid}")
        host.shell(f"ip link set wan {settings}")
        return device

    def _plug_into_core(self, host: Host, site: int, delay: float) -> None:
        device = self._delay_line(self.core, host, delay) if delay else self._cable(self.core, host)
        host.address = f"198.18.{site}.2"
        self.core.shell(f"ip address add 198.18.{site}.1/24 dev {device}")
        host.shell(f"ip address add {host.address}/24 dev wan; "
                   f"ip route add default via 198.18.{site}.1")
        if self.ipv6:
            host.address6 = f"2001:db8:{site}::2"
            self.core.shell(f"ip address add 2001:db8:{site}::1/64 dev {device}; "
                            f"ip route add 2001:db8:{site}:1::/64 via {host.address6}")
            host.shell(f"ip address add {host.address6}/64 dev wan; "
                       f"ip route add default via 2001:db8:{site}::1")

    def _make_nat(self, gateway: Host, kind: str, prefix: str, site: int) -> None:
        gateway.shell(f"ip link add lan up type bridge; ip address add {prefix}.1/24 dev lan")
        if self.ipv6 and not gateway.gateways:
            gateway.shell(f"ip address add 2001:db8:{site}:1::1/64 dev lan")
        chains = NAT.format("masquerade fully-random" if kind == "symmetric" else "masquerade")
        if kind == "full-cone":
            chains += ("chain enter { type nat hook prerouting priority -100\n"
                       f'iifname "wan" meta l4proto udp dnat ip to {prefix}.2; }}\n')
        if kind != "masquerade":
            chains += FILTER
        gateway.nft("nat", chains)
        if kind == "udp-blocked":
            drop(gateway, "meta l4proto udp")


def drop(host: Host, *matches: str) -> None:
    """Makes a NAT or the core silently drop what matches. No match lifts that."""
    host.shell("nft add table inet fault; nft delete table inet fault")
    rules = "".join(f"{match} drop\n" for match in matches)
    host.nft("fault", f"chain forward {{ type filter hook forward priority -10\n{rules} }}")
