"""TCP through Warren's tunnel and through its peers', between two hosts of one lab."""

import argparse
import json
import os
import statistics
import time
from typing import Callable

from lab.network import UNPACKED, Host, Lab
from lab.vpn import Member, iperf_rate
from report import table
from support.programs import until

Hosts = tuple[Host, Host]


def program(name: str) -> str:
    return str(next(path for path in UNPACKED.glob(f"usr/*bin/{name}")))


def warren(*flags: str) -> Callable[[Lab, Hosts], None]:
    def start(lab: Lab, hosts: Hosts) -> None:
        one, other = (Member(host, f"--address=10.9.0.{number}/24", *flags, secret=f"s{flags}")
                      for number, host in enumerate(hosts, 1))
        until(lambda: one.paths().get(other.id) == "direct", "the path is direct")
    return start


def nebula(lab: Lab, hosts: Hosts) -> None:
    (folder := lab.fresh("nebula")).mkdir()
    hosts[0].shell(f"cd {folder}; {program('nebula-cert')} ca -name lab")
    for number, host in enumerate(hosts, 1):
        host.shell(f"cd {folder}; {program('nebula-cert')} sign -name {number} "
                   f"-ip 10.9.0.{number}/24")
        anything = [{"port": "any", "proto": "any", "host": "any"}]
        (folder / f"{number}.yml").write_text(json.dumps({
            "pki": {"ca": f"{folder}/ca.crt", "cert": f"{folder}/{number}.crt",
                    "key": f"{folder}/{number}.key"},
            "static_host_map": {f"10.9.0.{3 - number}": [f"{hosts[2 - number].address}:4242"]},
            "listen": {"host": "0.0.0.0", "port": 4242}, "logging": {"level": "error"},
            "firewall": {"inbound": anything, "outbound": anything}}))
        host.start(program("nebula"), "-config", folder / f"{number}.yml")


def n2n(lab: Lab, hosts: Hosts) -> None:
    lab.routers[0].start(program("supernode"), "-l", "7654")
    for number, host in enumerate(hosts, 1):
        host.start(program("edge"), "-d", "n2n0", "-a", f"10.9.0.{number}", "-c", "lab",
                   "-k", "lab", "-l", f"{lab.routers[0].address}:7654")


def wireguard_go(lab: Lab, hosts: Hosts) -> None:
    keys = [lab.fresh("key") for _ in hosts]
    for key in keys:
        hosts[0].shell(f"umask 077; {program('wg')} genkey > {key}")
    for number, host in enumerate(hosts, 1):
        # Its control socket is a file, so each host's device needs a name of its own.
        device = f"wg{os.getpid()}-{number}"
        host.start(program("wireguard-go"), "--foreground", device)
        until(lambda: device in host.shell(f"{program('wg')} show interfaces"), "it is up")
        host.shell(f"{program('wg')} set {device} listen-port 51820 private-key {keys[number - 1]} "
                   f"peer $({program('wg')} pubkey < {keys[2 - number]}) allowed-ips 10.9.0.0/24 "
                   f"endpoint {hosts[2 - number].address}:51820; "
                   f"ip address add 10.9.0.{number}/24 dev {device}; ip link set {device} up")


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


def compare_rates(runs: int) -> None:
    lab = Lab(routers=3)
    try:
        pairs = {name: (lab.add("public"), lab.add("public")) for name in TUNNELS}
        # As in peers.py, two hosts never share a core.
        cores = sorted(os.sched_getaffinity(0))
        for name, start in TUNNELS.items():
            for host, core in zip(pairs[name], [cores[0], cores[-1]]):
                host.wrapper = ["taskset", "-c", str(core)]
            start(lab, pairs[name])
            until(lambda: pairs[name][0].start("ping", "-c1", "-w1", "10.9.0.2").wait() == 0,
                  f"{name} carries packets")
        # They take turns, so that a slow minute of the machine touches all of them.
        samples = [{name: iperf_rate(*hosts, "10.9.0.2", "--time=3", "--congestion=cubic")
                    for name, hosts in pairs.items()} for _ in range(runs)]
    finally:
        lab.close()
    rates = {name: statistics.median(one[name] for one in samples) for name in TUNNELS}
    table(["Tunnel", "One TCP flow", "Times nebula"],
          [[name, f"{rate / 1e6:,.0f} MB/s", f"{rate / rates['nebula']:.1f}"]
           for name, rate in rates.items()])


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
