"""Runs clang-tidy over the units of a build folder, on all cores.

With a system's name after the folder, only over those that hold that system's own sources. Any
further words are for the compiler.
"""

import json
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
FOLDERS = "crypto transport dht nat lib bindings cli examples bench tests".split()
# Clang does not know some of GCC's warnings, and has its own for libstdc++ and Google Benchmark.
SILENCED = ["unknown-warning-option", "deprecated-declarations", "c2y-extensions"]


def check(build: str, unit: str, extra: list[str]) -> bool:
    # A unity build's sources count as headers, so the filter is what makes them checked.
    result = subprocess.run(
        ["clang-tidy-22", "-p", build, "--quiet", f"--config-file={ROOT}/.clang-tidy",
         f"--header-filter=^{ROOT}/({'|'.join(FOLDERS)})/",
         *(f"--extra-arg=-Wno-{warning}" for warning in SILENCED), *extra, unit],
        capture_output=True, text=True)
    if result.returncode != 0:
        print(result.stdout or result.stderr, flush=True)
    return result.returncode == 0


def main(build: str, system: str = "", *flags: str) -> int:
    commands = json.loads((Path(build) / "compile_commands.json").read_text())
    units = [command["file"] for command in commands if not command["file"].endswith(".pb.cc")]
    if system:
        units = [unit for unit in units if not unit.endswith(".rc")
                 and f"/{system}/" in unit.replace(build, "") + Path(unit).read_text()]
    extra = [f"--extra-arg={flag}" for flag in flags]
    units.sort(key=lambda unit: "/tests/" not in unit)
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        results = list(pool.map(lambda unit: check(build, unit, extra), units))
    print(f"clang-tidy: {results.count(True)} of {len(results)} units are clean")
    return 0 if results and all(results) else 1


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
