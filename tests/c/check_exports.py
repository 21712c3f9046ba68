"""Checks that the shared library exports the header's functions, and nothing else."""

import re
import subprocess
import sys
from pathlib import Path


def main(nm: str, library: str, header: str) -> int:
    listing = subprocess.check_output([nm, "--dynamic", "--defined-only", library], text=True)
    exported = {line.split()[-1] for line in listing.splitlines()}
    declared = set(re.findall(r"^\w[\w *]* (warren_\w+)\(", Path(header).read_text(), re.M))
    for name in sorted(exported ^ declared):
        print(name, "is not in the header" if name in exported else "is not exported")
    return 0 if declared and exported == declared else 1


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
