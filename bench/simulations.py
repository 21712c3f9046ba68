"""Runs `warren-sim`. Results are kept by commit, so a stopped sweep goes on where it was."""

import functools
import json
import os
import subprocess
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, Iterable

from support.programs import BIN, digest

ROOT = Path(__file__).resolve().parent.parent
# Huge pages save a tenth of the time.
ENVIRONMENT = {**os.environ, "GLIBC_TUNABLES": "glibc.malloc.hugetlb=1"}


@functools.cache
def results_folder() -> Path:
    """For the last commit to the C++ code. The program's hash tells uncommitted changes apart."""
    log = subprocess.run(["git", "log", "-1", "--format=%h", "--", "*.?pp", ":!tests"], cwd=ROOT,
                         capture_output=True, text=True)
    commit = log.stdout.strip() or "unknown"
    return ROOT / "build/paper" / f"{commit}-{digest(BIN / 'warren-sim').hex()[:8]}"


def run(command: str, *files: Path) -> dict[str, Any]:
    """The files follow the command's last word."""
    words = [command.replace(" --", ",").replace(" ", "="), *(file.name for file in files)]
    kept = results_folder() / ("=".join(words) + ".json")
    if not kept.exists():
        print("warren-sim", command, *files, flush=True)
        result = subprocess.run([BIN / "warren-sim", *command.split(), *files, "--json"],
                                check=True, capture_output=True, env=ENVIRONMENT)
        kept.parent.mkdir(parents=True, exist_ok=True)
        kept.write_bytes(result.stdout)
    return dict(json.loads(kept.read_text()))


def run_all(commands: Iterable[str], jobs: int) -> None:
    with ThreadPoolExecutor(jobs) as pool:
        list(pool.map(run, dict.fromkeys(commands)))


def save(figure: Any, name: str) -> None:
    for axes in figure.axes:
        axes.legend(fontsize="small")
        axes.grid(alpha=0.3)
    (ROOT / "docs/plots").mkdir(exist_ok=True)
    figure.savefig(ROOT / f"docs/plots/{name}.png", dpi=80)
