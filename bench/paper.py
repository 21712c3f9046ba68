"""Runs the overlay's experiments, prints their tables and draws docs/plots/.

Each result is kept under build/paper/ by commit, so a run that was stopped goes on where it was.
--large adds a run with 50,000 nodes.
"""

import argparse
import os
from typing import Sequence

from report import table
from simulations import run, run_all, save

SIZES = [1000, 3000, 5000, 7000]
UNREACHABLE = [0.3, 0.6, 0.9]
HOSTILE = [0.2, 0.4]
ATTACKS = ["drop", "misroute", "collude", "pad", "pad-ground", "instances", "stall", "first",
           "bootstrap"]
STRONGEST = ["pad-ground", "stall", "bootstrap"]
SEEDS = 5
HOMES = [1, 2, 3]
KINDS = ["reachable", "unreachable"]
CHURN = "--churn-minutes 10 --loss 0.02"


def by_size(nodes: int, unreachable: float = 0.3) -> str:
    return f"lookup --nodes {nodes} --homes 1 --unreachable {unreachable}"


def by_homes(homes: int) -> list[str]:
    return [f"lookup --nodes 300 --homes {homes} --distant-homes 0 {more}"
            for more in ["--idle-minutes 60", CHURN]]


def attacked(attack: str, hostile: float, nodes: int = 1000) -> str:
    return f"lookup --nodes {nodes} --attack {attack} --hostile {hostile}"


def by_attack(attack: str) -> list[str]:
    return [*(attacked(attack, share) for share in HOSTILE),
            f"{attacked(attack, HOSTILE[-1], 500)} {CHURN}"]


def on_5000(attack: str, hostile: float, seed: int = 1) -> str:
    return f"{attacked(attack, hostile, 5000)} --seed {seed}"


STRESSES = {
    "Calm": "lookup --nodes 1000",
    "Median stay 10 min, 2% loss": f"lookup --nodes 1000 {CHURN}",
    "55 to 60 s after half vanish": "lookup --nodes 1000 --disaster halve",
    "55 to 60 s after a partition heals": "lookup --nodes 1000 --disaster partition",
    "2,000 nodes on real sockets": "lookup --nodes 2000 --real-sockets",
}
UNDEFENDED = attacked("collude", 0.4) + " --no-defences"
SURROUND = {name: f"surround --nodes 300 --attack withhold --attackers 8{more}" for name, more in [
    ("The ID", ""), ("The ID, with no distant homes", " --distant-homes 0"),
    ("The ID and each place", " --places"),
    ("The same, and a fifth of all routers help", " --places --hostile 0.2")]}
CHANNELS = "channels --nodes 1000"
STORAGE = [f"storage --nodes 300 --items 300 --churn-minutes 30 --hours 6{more}"
           for more in ["", " --attack withhold --hostile 0.2"]]
TOPIC = "topic --nodes 5000"
BREADTHS = {size: f"lookup --nodes 500 --breadth {size} --idle-minutes 20" for size in [20, 1000]}


def percent(command: str, kind: str) -> float:
    return 100 * float(run(command)[f"success_{kind}"])


def success(command: str) -> str:
    return " / ".join(f"{percent(command, kind):.2f}" for kind in KINDS)


def figures(command: str, *names: str) -> list[str]:
    values = [run(command)[name] for name in names]
    return [f"{value:,.1f}" if value < 100 else f"{value:,.0f}" for value in values]


def joins(command: str) -> str:
    return " / ".join(f"{100 * run(command)[f'joins_{how}']:.2f}" for how in ["retried", "failed"])


def lowest(command: str) -> float:
    return min(percent(command, kind) for kind in KINDS)


def worst_attack(hostile: float) -> str:
    return min(STRONGEST, key=lambda attack: lowest(on_5000(attack, hostile)))


def by_seed(hostile: float) -> list[str]:
    return [on_5000(worst_attack(hostile), hostile, seed) for seed in range(1, SEEDS + 1)]


def surrounded(command: str) -> list[str]:
    result = run(command)
    return [*(f"{result[name]:.1%}" for name in ["known_connected", "strangers_connected"]),
            f"{result['noticed']:.0%}", f"{result['noticed_after_seconds']} s"]


def print_tables(sizes: Sequence[int]) -> None:
    cost = ["latency_median_ms", "queries_per_lookup"]
    table(["Nodes", "Found, %", "Median, ms", "Queries", "Packets to join", "In the next 100 s",
           "CPU, s", "MiB"],
          [[f"{nodes:,}", success(by_size(nodes)),
            *figures(by_size(nodes), *cost, "packets_to_join", "packets_next_100s", "cpu_seconds",
                     "memory_mib")] for nodes in sizes])
    table(["Unreachable", "Found, %", "Median, ms", "Queries"],
          [[f"{share:.0%}", success(by_size(5000, share)), *figures(by_size(5000, share), *cost)]
           for share in UNREACHABLE])
    table(["Homes", "Found when calm, %", "Under churn, %", "Upkeep, KB an hour"],
          [[str(homes), *map(success, by_homes(homes)),
            f"{run(by_homes(homes)[0])['upkeep_bytes_per_hour'] / 1000:.0f}"] for homes in HOMES])
    table(["Overlay", "Found, %", "Median, ms", "Queries", "99th percentile, ms", "Joins, %"],
          [[name, success(command), *figures(command, *cost, "latency_p99_ms"), joins(command)]
           for name, command in STRESSES.items()])
    table(["Attack", "Found at 20%", "At 40%", "At 40% under churn", "Median at 40%, ms",
           "Joins under churn, %", "Think they are eclipsed at 40%"],
          [[attack, *map(success, by_attack(attack)), *figures(by_attack(attack)[1], cost[0]),
            joins(by_attack(attack)[2]), f"{run(by_attack(attack)[1])['eclipsed']:.1%}"]
           for attack in ATTACKS])
    table(["Attack on 5,000", "Found at 20%", "At 40%"],
          [[attack, *(success(on_5000(attack, share)) for share in HOSTILE)]
           for attack in STRONGEST])
    table(["Hostile", "Worst attack", "Worst seed", "Best seed"],
          [[f"{share:.0%}", worst_attack(share),
            *(success(pick(by_seed(share), key=lowest)) for pick in (min, max))]
           for share in HOSTILE])
    table(["Command", "Found, %"], [[UNDEFENDED, success(UNDEFENDED)]])
    table(["Surrounded", "Known peers", "Strangers", "Victims that notice", "Within"],
          [[name, *surrounded(command)] for name, command in SURROUND.items()])
    table(["Strategy", "Connected", "Direct after 15 s"],
          [[name, f"{share:.1%}", f"{run(CHANNELS)['direct'][name]:.1%}"]
           for name, share in run(CHANNELS)["connected"].items()])
    table(["Routers to a bucket", "Median, ms", "Queries", "Packets to join", "Router, KB an hour"],
          [[str(size), *figures(command, *cost, "packets_to_join"),
            f"{run(command)['router_bytes_per_hour'] / 1000:,.0f}"]
           for size, command in BREADTHS.items()])
    for command in [*STORAGE, TOPIC, "communities"]:
        print(f"\n{command}: {run(command)}")


def draw(sizes: Sequence[int]) -> None:
    from matplotlib import pyplot

    figure, (size, share, cost) = pyplot.subplots(1, 3, figsize=(13, 3.6), layout="constrained")
    for kind, style in zip(KINDS, ["o-", "x--"]):
        size.plot(SIZES, [percent(by_size(nodes), kind) for nodes in SIZES], style, label=kind)
        share.plot([100 * one for one in UNREACHABLE],
                   [percent(by_size(5000, one), kind) for one in UNREACHABLE], style, label=kind)
    # The values that the paper's text states.
    size.plot([1000], [96], "ks", label="the paper (then falling)")
    share.plot([10, 60, 99], [85, 85, 20], "ks:", label="the paper, unreachable")
    size.set(xlabel="nodes, 30% unreachable", ylabel="found, %", ylim=(90, 100.5))
    share.set(xlabel="unreachable among 5,000, %", ylim=(0, 105))
    for name, label in [("packets_to_join", "to join"), ("packets_next_100s", "in the next 100 s")]:
        cost.semilogx(sizes, [run(by_size(nodes))[name] for nodes in sizes], "o-", label=label)
    cost.set(xlabel="nodes", ylabel="packets per node", ylim=(0, None))
    save(figure, "scale")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--large", action="store_true")
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    arguments = parser.parse_args()
    sizes = SIZES + ([50_000] if arguments.large else [])
    commands = [
        *(on_5000(attack, share) for share in reversed(HOSTILE) for attack in STRONGEST),
        *SURROUND.values(), *(command for attack in ATTACKS for command in by_attack(attack)),
        *STRESSES.values(), *STORAGE, UNDEFENDED, *map(by_size, reversed(sizes)), TOPIC, CHANNELS,
        *(by_size(5000, share) for share in UNREACHABLE), *BREADTHS.values(),
        *(command for homes in HOMES for command in by_homes(homes)), "communities"]
    # Real sockets run by the real clock, so that run comes last and has the machine to itself.
    run_all([one for one in commands if "--real" not in one], arguments.jobs)
    run_all([one for share in reversed(HOSTILE) for one in by_seed(share)], arguments.jobs)
    print_tables(sizes)
    draw(sizes)


if __name__ == "__main__":
    main()
