"""One stream on loopback: on Linux's own runtime, on the portable one, and in another build."""

import argparse
import statistics
from pathlib import Path

from report import table
from support.programs import BIN, Workspace

ROUNDS = 5


def stream_rate(program: Path, runtime: str) -> float:
    work = Workspace()
    work.env["WARREN_RUNTIME"] = runtime
    try:
        ready = work.start(program, "serve", "difficulty=4").event()
        sender = work.start(program, "bulk", "difficulty=4", f"id={ready['id']}",
                            f"bootstrap={ready['address']}", "seconds=3")
        # Quarters of a second, without the first and the last.
        return float(statistics.mean(sender.event()["rates"][1:-1]))
    finally:
        work.close()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--other", type=Path, help="the warren-perf of another commit")
    other = parser.parse_args().other
    cases = {"Linux's own": (BIN / "warren-perf", ""),
             "Portable": (BIN / "warren-perf", "portable"),
             **({"The other build": (other, "")} if other else {})}
    rounds = [[stream_rate(*case) for case in cases.values()] for _ in range(ROUNDS)]
    medians = [statistics.median(rates) for rates in zip(*rounds)]
    table(["Runtime", "Median", "Range", "Ratio"],
          [[name, f"{median / 1e6:.0f} MB/s", f"{min(rates) / 1e6:.0f} to {max(rates) / 1e6:.0f}",
            f"{median / medians[0]:.2f}"]
           for name, median, rates in zip(cases, medians, zip(*rounds))])


if __name__ == "__main__":
    main()
