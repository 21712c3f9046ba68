"""Warren beside kernel TCP on slow, long, lossy and shared links, on real sockets."""

import argparse
import statistics
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import Callable, Iterator, Optional, Sequence

import flows
import versions
from flows import SAMPLES_PER_SECOND
from report import megabytes, row, table
from support import programs
from testbed import Bench, Link, result_of

Figures = Sequence[float]
Measure = Callable[[Bench, Link], Figures]

LOSSY = [Link(100, 30, 0.5, 5), Link(100, 150, 0.1), Link(100, 100, 1), Link(20, 60, 2, 20)]
CORNERS = [Link(2, 5), Link(2, 700, 5), Link(100, 5, 5), Link(100, 700), Link(1000, 100, 1)]
# A faster link needs the whole machine.
MOST_MBIT_IN_PARALLEL = 100
FULL = 0.85


@dataclass
class Plan:
    jobs: int
    runs: Optional[int]
    seconds: Optional[int]
    links: list[Link]

    def sample(self, links: list[Link], measures: list[Measure],
               runs: int = 1) -> Iterator[tuple[Link, list[list[Figures]]]]:
        """For each link, each measure's runs. They take turns, and each has a lab of its own."""
        with ThreadPoolExecutor(self.jobs) as shared, ThreadPoolExecutor(1) as alone:
            for pool in (shared, alone):
                started = [
                    (link, [[pool.submit(in_new_lab, measure, link, seed) for measure in measures]
                            for seed in range(self.runs or runs)])
                    for link in self.links or links
                    if (link.mbit <= MOST_MBIT_IN_PARALLEL) == (pool is shared)]
                try:
                    for link, turns in started:
                        yield link, [[run.result() for run in same] for same in zip(*turns)]
                finally:
                    pool.shutdown(cancel_futures=True)

    def medians(self, links: list[Link],
                measures: list[Measure]) -> Iterator[tuple[Link, list[float]]]:
        """For each link, all the figures of all the measures, in their order."""
        for link, samples in self.sample(links, measures):
            yield link, [statistics.median(figure) for runs in samples for figure in zip(*runs)]


def in_new_lab(measure: Measure, link: Link, seed: int) -> Figures:
    with Bench() as bench:
        bench.slow_down(link, seed)
        figures = measure(bench, link)
        if lost := bench.overruns():
            print(f"links: at {link} the delay line fell behind and lost {lost} packets",
                  file=sys.stderr)
        return figures


def rate_of(start: Callable[[Bench, int], flows.Flow], seconds: int) -> Measure:
    return lambda bench, _: [start(bench, seconds).rate()]


def beside(rate: float, baseline: float) -> str:
    return f"{megabytes(rate)} ({rate / baseline:.2f})"


def seconds_until(rates: list[float], goal: float) -> float:
    """When the first half second at that rate ends."""
    window = SAMPLES_PER_SECOND // 2
    ends = (end for end in range(window, len(rates) + 1)
            if statistics.mean(rates[end - window:end]) >= goal)
    return next(ends, float("inf")) / SAMPLES_PER_SECOND


def duration(seconds: float) -> str:
    return "never" if seconds == float("inf") else f"{seconds:.2f} s"


def lossy(plan: Plan) -> None:
    seconds = plan.seconds or 15
    table(["Link", "Kernel TCP BBR", "Warren stream", "Relayed", "`warren send`", "iroh"], [])
    for link, (bbr, *others) in plan.medians(LOSSY, [
            rate_of(flows.tcp, seconds), rate_of(flows.stream, seconds),
            rate_of(flows.relayed, seconds),
            lambda bench, link: [flows.file_rate(bench, seconds, link.rate)],
            rate_of(flows.iroh, seconds)]):
        row([str(link), megabytes(bbr), *(beside(rate, bbr) for rate in others)])


def corners(plan: Plan) -> None:
    measures = [rate_of(start, plan.seconds or 15) for start in (flows.tcp, flows.stream)]
    table(["Link", "Kernel TCP BBR", "Warren stream"], [])
    for link, (bbr, ours) in plan.medians(CORNERS, measures):
        row([str(link), megabytes(bbr), beside(ours, bbr)])


def gigabit(plan: Plan) -> None:
    def ramp(start: Callable[[Bench, int], flows.Flow]) -> Measure:
        def measure(bench: Bench, link: Link) -> Figures:
            rates = start(bench, plan.seconds or 10).rates()
            return [seconds_until(rates, FULL * link.rate),
                    statistics.mean(rates[len(rates) // 2:]), statistics.mean(rates)]
        return measure

    table(["Link", "Flow", f"{FULL:.0%} full after", "In the second half", "On average"], [])
    for link, found in plan.medians([Link(1000, 100)], [ramp(flows.tcp), ramp(flows.stream)]):
        for name, (full, late, mean) in [("Kernel TCP BBR", found[:3]), ("Warren", found[3:])]:
            row([str(link), name, duration(full), f"{late / link.rate:.0%}", megabytes(mean)])


def sharing(plan: Plan) -> None:
    """CUBIC has a head start, and the first quarter of the time together is left out."""
    seconds, head_start = plan.seconds or 20, 2

    def joined_by(start: Callable[[Bench, int], flows.Flow]) -> Measure:
        def measure(bench: Bench, _: Link) -> Figures:
            cubic = flows.tcp(bench, head_start + seconds, "cubic")
            time.sleep(head_start)
            rival = start(bench, seconds)
            counted = seconds * SAMPLES_PER_SECOND * 3 // 4
            return [statistics.mean(flow.rates()[-counted:]) for flow in (cubic, rival)]
        return measure

    table(["Link", "CUBIC beside kernel BBR", "Kernel BBR takes", "CUBIC beside Warren",
           "Warren takes"], [])
    for link, (control, bbr, cubic, ours) in plan.medians(
            [Link(100, 100), Link(20, 30, queue_ms=120)],
            [joined_by(flows.tcp), joined_by(flows.stream)]):
        row([str(link), megabytes(control), megabytes(bbr), beside(cubic, control),
             megabytes(ours)])


def bloat(plan: Plan) -> None:
    def measure(bench: Bench, _: Link) -> Figures:
        peer = bench.serve()
        idle = result_of(bench.perf(bench.client, "echo", id=peer))["seconds"]
        busy = result_of(bench.perf(bench.client, "bulk", id=peer, echo=1,
                                    seconds=plan.seconds or 12))
        echoes = sorted(busy["echoes"])
        return [idle, busy["echo"], echoes[len(echoes) * 95 // 100], echoes[-1], busy["rate"]]

    table(["Link", "Idle echo", "Beside a bulk stream", "95th percentile", "Longest",
           "The bulk stream"], [])
    for link, (idle, *busy, rate) in plan.medians(
            [Link(20, 30, queue_ms=1000), Link(100, 100, queue_ms=1000)], [measure]):
        row([str(link), f"{1e3 * idle:.0f} ms",
             *(f"{1e3 * echo:.0f} ms ({echo / idle:.1f})" for echo in busy), megabytes(rate)])


def upgrade(plan: Plan) -> None:
    # As long as warren-perf's strategy waits.
    relayed_seconds = 5

    def measure(bench: Bench, link: Link) -> Figures:
        for router in bench.lab.routers:
            router.shell("tc qdisc add dev wan root tbf rate 5mbit burst 16k latency 50ms")
        flow = flows.stream(bench, relayed_seconds + (plan.seconds or 4), "relay-then-direct")
        direct = flow.rates()[relayed_seconds * SAMPLES_PER_SECOND:]
        return [seconds_until(direct, FULL * link.rate)]

    table(["From a 5 Mbit/s relay to", f"{FULL:.0%} full after", "At worst"], [])
    for link, (runs,) in plan.sample([Link(100, 40)], [measure], runs=4):
        times = [seconds for seconds, in runs]
        row([str(link), duration(statistics.median(times)), duration(max(times))])


PARTS = {part.__name__: part for part in [lossy, corners, gigabit, sharing, bloat, upgrade]}


def parse_link(text: str) -> Link:
    numbers = [float(word) for word in text.split(",")]
    if not 2 <= len(numbers) <= 5 or min(numbers) < 0 or numbers[0] == 0:
        raise ValueError(text)
    mbit, rtt, loss, jitter, queue = numbers + [0] * (5 - len(numbers))
    return Link(mbit, rtt, loss, jitter, queue or None)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=" ".join(PARTS))
    parser.add_argument("--link", type=parse_link, action="append", default=[],
                        metavar="MBIT,RTT_MS[,LOSS_PERCENT[,JITTER_MS[,QUEUE_MS]]]",
                        help="in place of each part's own links; repeat it")
    parser.add_argument("--reorder", action="store_true", help="the jitter of --link reorders")
    parser.add_argument("--seconds", type=int, help="of each flow (default 4 to 20, by part)")
    parser.add_argument("--runs", type=int, help="to take the median of (default 1; upgrade 4)")
    parser.add_argument("--jobs", type=int, default=2,
                        help=f"labs at once, up to {MOST_MBIT_IN_PARALLEL} Mbit/s (default 2)")
    arguments = parser.parse_intermixed_args()
    if unknown := set(arguments.parts) - set(PARTS):
        parser.error(f"no such part: {' '.join(sorted(unknown))}")
    if any(count is not None and count < 1
           for count in (arguments.seconds, arguments.runs, arguments.jobs)):
        parser.error("--seconds, --runs and --jobs must be at least 1")
    if arguments.reorder and not arguments.link:
        parser.error("--reorder needs --link")
    programs.PATIENCE += arguments.seconds or 0
    plan = Plan(arguments.jobs, arguments.runs, arguments.seconds,
                [replace(link, reorder=arguments.reorder) for link in arguments.link])
    versions.show({"iroh": versions.npm("@number0/iroh")})
    for name in arguments.parts or PARTS:
        PARTS[name](plan)


if __name__ == "__main__":
    main()
