"""Output that the benchmarks share."""

from typing import Sequence


def row(cells: Sequence[str]) -> None:
    print("| " + " | ".join(cells) + " |", flush=True)


def table(head: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    """Prints Markdown, ready for the docs. `row` adds to it."""
    print()
    for cells in [head, ["---"] * len(head), *rows]:
        row(cells)


def megabytes(rate: float) -> str:
    return f"{rate / 1e6:,.0f} MB/s" if rate >= 99.95e6 else f"{rate / 1e6:#.3g} MB/s"
