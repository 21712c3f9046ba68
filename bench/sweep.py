"""Sweeps rate, round trip and loss in the simulator, and draws docs/plots/links.png."""

import argparse
import itertools
import os
import statistics

from report import table
from simulations import run, run_all, save

MBIT = [2, 20, 100, 1000]
RTT_MS = [5, 30, 100, 300, 700]
LOSS = [0, 0.01, 0.05]


def command(mbit: int, rtt_ms: int, loss: float) -> str:
    """Long enough for the second half to be past the start, which takes some 25 round trips."""
    seconds = max(2 if mbit == MBIT[-1] else 12, 50 * rtt_ms // 1000)
    return f"link --mbit {mbit} --rtt-ms {rtt_ms} --loss {loss} --seconds {seconds}"


def share(mbit: int, rtt_ms: int, loss: float) -> float:
    result = run(command(mbit, rtt_ms, loss))
    if result["error"]:
        raise SystemExit(f"{command(mbit, rtt_ms, loss)}: {result['error']}")
    shares: list[float] = result["shares"]
    return statistics.mean(shares[len(shares) // 2:])


def draw() -> None:
    from matplotlib import pyplot

    figure, panels = pyplot.subplots(1, len(LOSS), figsize=(13, 3.6), layout="constrained")
    for panel, loss in zip(panels, LOSS):
        for mbit in MBIT:
            panel.semilogx(RTT_MS, [100 * share(mbit, rtt, loss) for rtt in RTT_MS], "o-",
                           label=f"{mbit} Mbit/s")
        panel.set(title=f"{loss:.0%} loss each way", xlabel="round trip, ms",
                  ylabel="of the link, %", ylim=(0, 110))
        panel.set_xticks(RTT_MS, [str(rtt) for rtt in RTT_MS])
    save(figure, "links")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    jobs = parser.parse_args().jobs
    run_all(itertools.starmap(command, itertools.product(MBIT, RTT_MS, LOSS)), jobs)
    table(["Mbit/s", "Loss", *(f"{rtt} ms" for rtt in RTT_MS)],
          [[str(mbit), f"{loss:.0%}", *(f"{share(mbit, rtt, loss):.0%}" for rtt in RTT_MS)]
           for mbit, loss in itertools.product(MBIT, LOSS)])
    draw()


if __name__ == "__main__":
    main()
