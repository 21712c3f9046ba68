"""Sums libFuzzer's -print_coverage by source folder, for each log and for all together."""

import re
import sys
from collections import Counter
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
FOLDERS = ["crypto", "transport", "dht", "nat", "lib/src", "lib/services", "lib/friends"]
FUNCTION = re.compile(r"(UN)?COVERED_FUNC: hits: \d+ edges: \d+/\d+ .* (\S+):(\d+)$")
# A file and a line, so that a template counts once.
Function = tuple[str, int]


def functions(log: Path) -> dict[Function, bool]:
    """Whether each ran."""
    found: dict[Function, bool] = {}
    for line in log.read_text(errors="replace").splitlines():
        match = FUNCTION.match(line)
        # The compiler cache makes paths relative to the build folder.
        path = (ROOT / "build/sanitize" / match[2]).resolve() if match else Path("/")
        if match and path.is_relative_to(ROOT):
            function = (str(path.relative_to(ROOT)), int(match[3]))
            found[function] = found.get(function, False) or not match[1]
    return found


def by_folder(some: set[Function]) -> Counter[str]:
    return Counter(folder for path, _ in some for folder in FOLDERS
                   if path.startswith(folder + "/"))


def main() -> None:
    logs = {Path(name).stem: functions(Path(name)) for name in sys.argv[1:]}
    total = by_folder({function for log in logs.values() for function in log})
    if not total:
        sys.exit("fuzz_coverage: the logs name no function; is llvm-symbolizer installed?")
    ran = {name: {function for function, hit in log.items() if hit} for name, log in logs.items()}
    ran["all"] = set().union(*ran.values())
    print("| Functions that ran |", " | ".join(f"{one}, of {total[one]}" for one in FOLDERS), "|")
    for name, some in ran.items():
        counts = by_folder(some)
        shares = (f"{counts[one] / max(total[one], 1):.0%}" for one in FOLDERS)
        print(f"| {name} |", " | ".join(shares), "|")


if __name__ == "__main__":
    main()
