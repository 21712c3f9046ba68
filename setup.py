"""Builds the C library with CMake, and puts it inside the Python package.

CMAKE_ARGS may hold more arguments for CMake.
"""

import os
import re
import shlex
import shutil
import subprocess
import tempfile
from pathlib import Path

from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

try:
    from setuptools.command.bdist_wheel import bdist_wheel
except ImportError:  # Before setuptools 70.1
    from wheel.bdist_wheel import bdist_wheel

ROOT = Path(__file__).resolve().parent
LIBRARY = "libwarren_c.so.1"


class BuildLibrary(build_ext):
    def get_ext_filename(self, name: str) -> str:
        return os.path.join(*name.split(".")[:-1], LIBRARY)

    def build_extension(self, extension: Extension) -> None:
        if missing := [tool for tool in ("cmake", "ninja") if not shutil.which(tool)]:
            raise SystemExit(f"error: building Warren needs {' and '.join(missing)}")
        target = Path(self.get_ext_fullpath(extension.name))
        target.parent.mkdir(parents=True, exist_ok=True)
        jobs = os.environ.get("CMAKE_BUILD_PARALLEL_LEVEL") or str(len(os.sched_getaffinity(0)))
        # With the same preset as build/ and beside it, ccache finds that folder's objects.
        with tempfile.TemporaryDirectory(prefix="build-wheel-", dir=ROOT) as folder:
            subprocess.run(
                ["cmake", "--preset", "release", "-B", folder, "-DWARREN_WERROR=OFF",
                 "-DWARREN_BUILD_PROGRAMS=OFF", "-DWARREN_BUILD_TESTS=OFF", "-DWARREN_INSTALL=OFF",
                 *shlex.split(os.environ.get("CMAKE_ARGS", ""))], cwd=ROOT, check=True)
            subprocess.run(["cmake", "--build", folder, "--target", "warren_c", "-j", jobs],
                           check=True)
            shutil.copy(Path(folder, "bindings/c", LIBRARY), target)


class WheelForAnyPython(bdist_wheel):
    """The library is loaded by ctypes, so it depends on the platform alone."""

    def get_tag(self) -> tuple[str, str, str]:
        return "py3", "none", super().get_tag()[2]


setup(version=re.findall(r"warren VERSION (\S+)", (ROOT / "CMakeLists.txt").read_text())[0],
      ext_modules=[Extension("warren.libwarren_c", sources=[])],
      cmdclass={"build_ext": BuildLibrary, "bdist_wheel": WheelForAnyPython},
      # CMake has build/ itself.
      options={"build": {"build_base": "build/setuptools"}})
