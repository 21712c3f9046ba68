"""Where the Python package is, and the C library that was built for it."""

import sys
from pathlib import Path

from support.programs import BIN, Word

ROOT = Path(__file__).resolve().parents[2]
PACKAGE_PATH = ROOT / "bindings/python"
LIBRARY = BIN.parent / "bindings/c/libwarren_c.so.1"
# Debian's packages of Python modules are only for this one.
DEBIAN_PYTHON = "/usr/bin/python3"
ECHO = ROOT / "examples/python_echo/echo.py"


def python(*words: Word, interpreter: str = sys.executable) -> list[Word]:
    """A command in which `import warren` finds this tree's."""
    return ["env", f"PYTHONPATH={PACKAGE_PATH}", f"LD_LIBRARY_PATH={LIBRARY.parent}", interpreter,
            "-B", *words]
