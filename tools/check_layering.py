"""Checks that a module includes only those before it, and each library only where it belongs."""

import re
import sys
from pathlib import Path
from typing import Iterator, Optional

ROOT = Path(__file__).resolve().parent.parent
MODULES = ["crypto", "transport", "dht", "nat", "lib", "cli", "examples", "bench", "tests"]
# An include's start, and the folders that may have it.
CONFINED = {
    ("ngtcp2/", "gnutls/"): ("transport/src/quic/",),
    ("sodium",): ("crypto/src/",),
    ("sqlite3",): ("lib/src/state/sqlite.cpp",),
    ("miniupnpc/", "natpmp"): ("nat/src/portmap/",),
    ("CLI/", "toml++/", "nlohmann/"): ("cli/", "bench/"),
}


def is_public(path: Path) -> bool:
    """Installed headers lie directly in an include/warren."""
    return path.parent.match("include/warren")


def layer(path: Path) -> int:
    return MODULES.index(path.parts[0])


def problem(path: Path, include: str, headers: dict[str, Path]) -> Optional[str]:
    for starts, places in CONFINED.items():
        if include.startswith(starts) and not str(path).startswith(places):
            return "belongs in " + " or ".join(places)
    header = headers.get(include)
    if header and layer(header) > layer(path):
        return f"is in {header.parts[0]}/, which comes later"
    internal = include.startswith(("absl/", "google/")) or (header and not is_public(header))
    if internal and (is_public(path) or path.parts[0] == "examples"):
        return "is not public"
    return "leaves its folder" if ".." in include else None


def files(pattern: str) -> Iterator[Path]:
    for module in MODULES:
        yield from (path.relative_to(ROOT) for path in sorted((ROOT / module).rglob(pattern)))


def main() -> int:
    headers = {str(path).split("include/")[-1]: path for path in files("*.hpp")}
    headers.update({f"warren/{path.stem}.pb.h": path for path in files("*.proto")})
    failures = 0
    for path in files("*.[ch]pp"):
        for include in re.findall(r'^#include [<"](.*)[>"]', (ROOT / path).read_text(), re.M):
            if reason := problem(path, include, headers):
                print(f"{path}: {include} {reason}")
                failures += 1
    return 1 if failures else 0


if __name__ == "__main__":
    sys.exit(main())
