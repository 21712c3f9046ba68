"""Runs the experiments of docs/pubsub.md, and prints the worst figures over the seeds."""

import argparse
import os

from report import table
from simulations import run, run_all

CROWD = "pubsub --unreachable 0.7"
RUNS = {
    f"{CROWD} --nodes 1000 --fail 0": ["first", "repeated", "large"],
    f"{CROWD} --nodes 1000 --drop 0.2": ["first", "repeated", "large", "vanishing", "vanished"],
    f"{CROWD} --nodes 200 --drop 0.2 --silent": ["first", "vanishing", "vanished"],
    f"{CROWD} --nodes 30 --messages 10 --trial flood": ["known", "unknown"],
    f"{CROWD} --nodes 30 --messages 10 --trial mint": ["known", "unknown"],
    f"{CROWD} --nodes 40 --trial partition": ["healed"],
}
TOTALS = ["subscribe_median_ms", "one_swarm_after_ms", "healed_after_ms", "hostile_neighbours",
          "flood_sent", "flood_delivered", "delivered_twice"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    arguments = parser.parse_args()
    seeds = [f" --seed {seed + 1}" for seed in range(arguments.seeds)]
    run_all((command + seed for command in RUNS for seed in seeds), arguments.jobs)
    for command, rounds in RUNS.items():
        results = [run(command + seed) for seed in seeds]
        print("warren-sim", command)
        rows = []
        for name in rounds:
            worst = {key: max(one[name][key] for one in results) for key in results[0][name]}
            rows.append([name, f"{min(one[name]['delivered'] for one in results):.2%}",
                         f"{worst['copies']:.2f}", f"{worst['median_ms']:.0f} ms",
                         f"{worst['p99_ms']:.0f} ms", f"{worst['bytes']:.0f}"])
        table(["Round", "Delivered", "Copies", "Median", "99th percentile", "Bytes"], rows)
        for key in TOTALS:
            if key in results[0]:
                print(key, [one[key] for one in results])


if __name__ == "__main__":
    main()
