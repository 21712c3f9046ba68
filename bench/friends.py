"""Runs the experiments among friends, prints their tables and draws docs/plots/ring.png."""

import argparse
import os
from pathlib import Path
from typing import Any

from report import table
from simulations import run, run_all, save

HOPS = [2, 6, 10, 18]
REPLICATION = [0, 1, 2, 3]
SWAP_ROUNDS = [0, 100]
DROPPING = "friends --nodes 1000 --drop 0.1"


def ring(hops: int = 18, replication: int = 0, rounds: int = 0) -> str:
    return (f"friends --nodes 1000 --router ring --hops-to-live {hops} --replication {replication} "
            f"--swap-rounds {rounds}")


def row(name: str, result: dict[str, Any]) -> list[str]:
    after = result.get("found_after_failure")
    return [name, f"{result['found']:.2%}", f"{result['mean_hops']:.1f}",
            f"{result['mean_copies']:.1f}", f"{result['mean_put_ms'] / 1000:.1f}",
            f"{result['most_loaded_share']:.1%}",
            "" if after is None else f"{after:.2%}"]


def draw() -> None:
    from matplotlib import pyplot

    figure, panels = pyplot.subplots(1, 3, figsize=(13, 3.6), layout="constrained")
    for rounds in SWAP_ROUNDS:
        label = f"{rounds} rounds of swaps"
        by_hops = [run(ring(hops, rounds=rounds)) for hops in HOPS]
        panels[0].plot(HOPS, [100 * one["found"] for one in by_hops], "o-", label=label)
        panels[1].plot(HOPS, [one["mean_hops"] for one in by_hops], "o-", label=label)
    spread = [run(ring(6, depth)) for depth in REPLICATION]
    panels[2].semilogx([one["mean_copies"] for one in spread],
                       [100 * one["found"] for one in spread],
                       "o-", label="replication 0 to 3, 6 hops to live")
    panels[0].set(xlabel="hops to live", ylabel="found, %")
    panels[1].set(xlabel="hops to live", ylabel="mean hops")
    panels[2].set(xlabel="copies", ylabel="found, %")
    save(figure, "ring")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--graph", type=Path, help="an edge list to run both routers on as well")
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    arguments = parser.parse_args()
    runs = {"`tree`, 7,000 nodes of degree 4": "friends --nodes 7000 --degree 4 --fail 0.1",
            "`tree`, 1,000 nodes, a tenth drop": DROPPING,
            "`tree`, 1,000 nodes, a leaf swallows": "friends --nodes 1000 --swallower",
            "`tree`, 1,000 nodes, a branch swallows": "friends --nodes 1000 --top-swallower",
            **{f"`ring`, 1,000 nodes, {one} rounds of swaps": ring(rounds=one)
               for one in SWAP_ROUNDS}}
    run_all([*runs.values(), *(ring(hops, rounds=one) for hops in HOPS for one in SWAP_ROUNDS),
             *(ring(6, depth) for depth in REPLICATION)], arguments.jobs)
    rows = [row(name, run(command)) for name, command in runs.items()]
    if arguments.graph:
        for name, options in [("`tree`", "--fail 0.1"), ("`ring`", "--router ring --replication 0"),
                              ("`ring`, 10 rounds of swaps",
                               "--router ring --replication 0 --swap-rounds 10")]:
            rows.append(row(f"{name}, the edge list",
                            run(f"friends {options} --graph", arguments.graph)))
    table(["Run", "Found", "Hops", "Copies", "A put, s", "Busiest node", "After the failure"],
          rows)
    draw()


if __name__ == "__main__":
    main()
