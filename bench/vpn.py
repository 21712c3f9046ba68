"""TCP through Warren's tunnel and through its peers', between two hosts of one lab."""

import argparse
import json
import statistics
import time
from pathlib import Path
from typing import Callable

import versions
from lab.network import UNPACKED, Host, Lab
from lab.vpn import Member, iperf_rate
from report import megabytes, table
from support.programs import BIN, until
from testbed import pin

Hosts = tuple[Host, Host]
# Debian 12's wireguard-go predates its offloads.
TRIXIE = BIN.parent / "trixie"
# Warren's, which is fixed. The others are set to it.
MTU = 1376


def program(name: str, folder: Path = UNPACKED) -> str:
    return str(next(folder.glob(f"usr/*bin/{name}")))


def warren(*flags: str) -> Callable[[Lab, Hosts], None]:
    def start(lab: Lab, hosts: Hosts) -> None:
        secret = f"the community of {hosts[0].address}"
        one, other = (Member(host, f"--address=10.9.0.{number}/24", *flags, secret=secret)
                      for number, host in enumerate(hosts, 1))
        until(lambda: one.paths().get(other.id) == "direct", "the path is direct")
    return start


def nebula(lab: Lab, hosts: Hosts) -> None:
    (folder := lab.fresh("nebula")).mkdir()
    hosts[0].shell(f"cd {folder}; {program('nebula-cert', TRIXIE)} ca -name lab")
    for number, host in enumerate(hosts, 1):
        host.shell(f"cd {folder}; {program('nebula-cert', TRIXIE)} sign -name {number} "
                   f"-ip 10.9.0.{number}/24")
        anything = [{"port": "any", "proto": "any", "host": "any"}]
        (folder / f"{number}.yml").write_text(json.dumps({
            "pki": {"ca": f"{folder}/ca.crt", "cert": f"{folder}/{number}.crt",
                    "key": f"{folder}/{number}.key"},
            "static_host_map": {f"10.9.0.{3 - number}": [f"{hosts[2 - number].address}:4242"]},
            "listen": {"host": "0.0.0.0", "port": 4242}, "logging": {"level": "error"},
            "tun": {"mtu": MTU}, "firewall": {"inbound": anything, "outbound": anything}}))
        host.start(program("nebula", TRIXIE), "-config", folder / f"{number}.yml")


def n2n(lab: Lab, hosts: Hosts) -> None:
    (supernode := lab.add("public")).start(program("supernode"), "-l", "7654")
    for number, host in enumerate(hosts, 1):
        host.start(program("edge"), "-d", "n2n0", "-a", f"10.9.0.{number}", "-c", "lab",
                   "-k", "lab", "-M", str(MTU), "-l", f"{supernode.address}:7654")


def wireguard_go(lab: Lab, hosts: Hosts) -> None:
    keys = [lab.fresh("key") for _ in hosts]
    for key in keys:
        hosts[0].shell(f"umask 077; {program('wg')} genkey > {key}")
    for number, host in enumerate(hosts, 1):
        # Its control socket is a file, so each host's device needs a name of its own.
        device = f"wg{host.keeper.popen.pid}"
        host.start(program("wireguard-go", TRIXIE), "--foreground", device)
        until(lambda: device in host.shell(f"{program('wg')} show interfaces"), "it is up")
        host.shell(f"{program('wg')} set {device} listen-port 51820 private-key {keys[number - 1]} "
                   f"peer $({program('wg')} pubkey < {keys[2 - number]}) allowed-ips 10.9.0.0/24 "
                   f"endpoint {hosts[2 - number].address}:51820; "
                   f"ip address add 10.9.0.{number}/24 dev {device}; "
                   f"ip link set {device} mtu {MTU} up")


TUNNELS = {"Warren, TUN": warren(), "Warren, TAP": warren("--tap"), "nebula": nebula, "n2n": n2n,
           "wireguard-go": wireguard_go}


def failover() -> list[float]:
    """Seconds from killing all coordinators until a relayed ping passes, and a newcomer is in."""
    lab = Lab(routers=7)
    try:
        lab.env["WARREN_BOOTSTRAP"] = ",".join(f"{one.address}:4870" for one in lab.routers)
        ann, bob = (Member(lab.add(kind)) for kind in ["symmetric", "udp-blocked"])
        late = lab.add("port-restricted")
        until(lambda: ann.reaches(bob.addresses[0]), "they have met")
        lab.kill_nodes(ann.status()["coordinators"])
        start = time.monotonic()
        until(lambda: ann.reaches(bob.addresses[0], "-i0.1"), "relayed traffic is back")
        back = time.monotonic() - start
        newcomer = Member(late)
        until(lambda: len(newcomer.paths()) == 2, "the newcomer has met both")
        return [back, time.monotonic() - start]
    finally:
        lab.close()


def start_tunnel(lab: Lab, name: str, pinned: bool) -> Hosts:
    hosts = lab.add("public"), lab.add("public")
    if pinned:
        pin(*hosts)
    TUNNELS[name](lab, hosts)
    until(lambda: hosts[0].start("ping", "-c1", "-w1", "10.9.0.2").wait() == 0,
          f"{name} carries packets")
    for host in hosts:
        devices = json.loads(host.shell("ip -json address show to 10.9.0.0/24"))
        device = next(one for one in devices if one)
        if device["mtu"] != MTU:
            raise RuntimeError(f"{name} has an MTU of {device['mtu']}, not {MTU}")
    return hosts


def compare_rates(runs: int) -> None:
    """Pinning steadies the figures, and hurts tunnels that use several threads."""
    versions.show({**{name: versions.unpacked(name, TRIXIE) for name in ["nebula", "wireguard-go"]},
                   **{name: versions.unpacked(name) for name in ["n2n", "iperf3"]}})
    lab = Lab(routers=3)
    try:
        pairs = {(name, pinned): start_tunnel(lab, name, pinned)
                 for name in TUNNELS for pinned in (True, False)}
        # They take turns, so that a slow minute of the machine touches all of them.
        samples = [{key: iperf_rate(*hosts, "10.9.0.2", "--time=3", "--congestion=cubic")
                    for key, hosts in pairs.items()} for _ in range(runs)]
    finally:
        lab.close()
    rates = {key: statistics.median(one[key] for one in samples) for key in pairs}
    best = {name: max(rates[name, True], rates[name, False]) for name in TUNNELS}
    table([f"One TCP flow, MTU {MTU}", "A core for each host", "Unpinned",
           "Its better figure over wireguard-go's"],
          [[name, megabytes(rates[name, True]), megabytes(rates[name, False]),
            f"{best[name] / best['wireguard-go']:.2f}"] for name in TUNNELS])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["rates", "failover"], help="rates, failover")
    parser.add_argument("--runs", type=int, default=5)
    arguments = parser.parse_args()
    if "rates" in arguments.parts:
        compare_rates(arguments.runs)
    if "failover" in arguments.parts:
        times = zip(*(failover() for _ in range(arguments.runs)))
        table(["After all coordinators are killed", "Median", "Longest"],
              [[name, f"{statistics.median(one):.1f} s", f"{max(one):.1f} s"] for name, one
               in zip(["Relayed traffic is back", "A new member has met the others"], times)])


if __name__ == "__main__":
    main()
