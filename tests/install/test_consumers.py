"""Builds the echo examples outside the checkout, in each way that a user may, and runs them."""

import os
import re
import shutil
import subprocess
from pathlib import Path
from typing import Any, Optional

from cli.case import LoopbackCase
from support.programs import BIN

ROOT = Path(__file__).resolve().parents[2]
PROJECT = """cmake_minimum_required(VERSION 3.25)
project(echo CXX)
{}
add_executable(echo main.cpp)
target_link_libraries(echo PRIVATE warren::warren warren::sim)
"""
C_PROJECT = """cmake_minimum_required(VERSION 3.25)
project(echo C)
find_package(warren 0.1 REQUIRED COMPONENTS ${components})
add_executable(echo echo.c)
target_link_libraries(echo PRIVATE warren::c)
"""
# As on a machine with none of the C++ library's dependencies.
BARE = [f"-DCMAKE_DISABLE_FIND_PACKAGE_{name}=ON"
        for name in ["PkgConfig", "absl", "Protobuf", "SQLite3"]]


def run(*command: object, **options: Any) -> str:
    result = subprocess.run([str(word) for word in command], text=True, stdout=subprocess.PIPE,
                            stderr=subprocess.STDOUT, **options)
    if result.returncode != 0:
        raise AssertionError(f"{command}:\n{result.stdout}")
    return str(result.stdout)


def files_in(package: Path) -> list[str]:
    names = (line.split()[5] for line in run("dpkg-deb", "--contents", package).splitlines())
    return [name for name in names if not name.endswith("/")]


class Consumers(LoopbackCase):
    def setUp(self) -> None:
        super().setUp()
        self.project = self.work.fresh("project")
        self.project.mkdir()
        shutil.copy(ROOT / "examples/echo/main.cpp", self.project)
        shutil.copy(ROOT / "examples/c_echo/echo.c", self.project)

    def build(self, finding: str, *flags: str) -> Path:
        (self.project / "CMakeLists.txt").write_text(PROJECT.format(finding))
        run("cmake", "-GNinja", "-S", self.project, "-B", self.project / "build", *flags)
        run("cmake", "--build", self.project / "build", "-j", os.cpu_count())
        return self.project / "build/echo"

    def build_c(self, prefix: Path, components: str, *flags: str) -> Path:
        (self.project / "CMakeLists.txt").write_text(C_PROJECT)
        build = self.work.fresh("build")
        run("cmake", "-GNinja", "-S", self.project, "-B", build, f"-DCMAKE_PREFIX_PATH={prefix}",
            f"-Dcomponents={components}", *flags)
        run("cmake", "--build", build)
        return build / "echo"

    def assert_echoes(self, program: Path, client: Optional[Path] = None) -> None:
        self.work.env.pop("WARREN_DIFFICULTY", None)
        self.found_network()
        network = ["127.0.0.1:0", self.work.env.pop("WARREN_BOOTSTRAP")]
        server = self.work.start(program, *network).line()
        self.assertEqual(self.work.start(client or program, *network, server, "hello").output(),
                         b"hello\n")

    def test_find_package_and_pkg_config(self) -> None:
        run("cmake", "--install", BIN.parent, "--prefix", self.work.path / "first")
        prefix = (self.work.path / "first").rename(self.work.path / "moved")
        self.assert_echoes(self.build("find_package(warren 0.1 REQUIRED)",
                                      f"-DCMAKE_PREFIX_PATH={prefix}"))

        search = {**os.environ, "PKG_CONFIG_PATH": str(next(prefix.rglob("pkgconfig")))}
        flags = run("pkg-config", "--cflags", "--libs", "warren", env=search).split()
        headers = [f"-include{header}" for header in prefix.glob("include/warren/*")]
        self.assertGreater(len(headers), 15)
        run(os.environ["CXX"], "-std=c++20", *headers, "main.cpp", *flags, "-oecho",
            cwd=self.project)
        self.assert_echoes(self.project / "echo")

        # With both libraries installed, CMake may come upon either's folder first.
        for folder in ["warren", "warren-c"]:
            config = next(prefix.rglob(f"cmake/{folder}"))
            self.build_c(prefix, "c", f"-Dwarren_DIR={config}", *BARE)
            self.build_c(prefix, "", f"-Dwarren_DIR={config}")

    def test_fetch_content_builds_only_the_library(self) -> None:
        # A repository of the files as they are now, committed or not.
        repository = self.work.fresh("repository")
        shutil.copytree(ROOT, repository, ignore=shutil.ignore_patterns("build", ".git"))
        run("sh", "-ec", "git init -qb main; git add .; "
            "git -c user.name=test -c user.email=test commit -qm test", cwd=repository)
        self.assert_echoes(self.build(
            "include(FetchContent)\nFetchContent_Declare(warren "
            f"GIT_REPOSITORY file://{repository} GIT_TAG main)\n"
            "FetchContent_MakeAvailable(warren)"))
        targets = run("cmake", "--build", self.project / "build", "--target", "help")
        self.assertNotRegex(targets, "warren_tests|warren_cli|warren-sim")

    def test_packages_hold_what_they_should_and_name_what_they_need(self) -> None:
        run("cpack", "--config", BIN.parent / "CPackConfig.cmake", "-B", self.project)
        packages = [next(self.project.glob(f"{name}_*.deb"))
                    for name in ["warren", "libwarren-dev", "libwarren-c1", "libwarren-c-dev"]]
        program, library, c_runtime, c_development = packages
        self.assertLessEqual(
            {"./usr/bin/warren", "./usr/share/man/man1/warren.1.gz",
             *(f"./usr/lib/systemd/system/warren{name}.service"
               for name in ["", "-expose@", "-receive", "-vpn@"]),
             "./usr/share/bash-completion/completions/warren"},
            set(run("dpkg-deb", "--contents", program).split()))
        for package in [program, c_runtime]:
            needs = run("dpkg-deb", "--field", package, "Depends")
            for name in ["sodium", "ngtcp2", "gnutls", "sqlite3", "protobuf-lite", "miniupnpc",
                         "natpmp", "nettle", "zstd"]:
                self.assertIn(f"lib{name}", needs)
        headers = re.findall(r"usr/include/warren/(.+)", run("dpkg-deb", "--contents", library))
        self.assertIn("warren.hpp", headers)
        self.assertEqual([name for name in headers if "/" in name], [])

        files = [name for package in packages for name in files_in(package)]
        self.assertCountEqual(files, set(files))
        self.assertIn("libwarren_c.so.1", [Path(name).name for name in files_in(c_runtime)])
        self.assertRegex(run("dpkg-deb", "--info", c_runtime, "shlibs"),
                         r"^libwarren_c 1 libwarren-c1 \(>= ")
        self.assertIn("ldconfig", run("dpkg-deb", "--info", c_runtime, "triggers"))
        self.assertRegex(run("dpkg-deb", "--field", c_development, "Depends"),
                         r"^libwarren-c1 \(= [\d.]+\)$")
        self.assert_enough_for_c(c_runtime, c_development)

    def assert_enough_for_c(self, *packages: Path) -> None:
        for package in packages:
            run("dpkg-deb", "--extract", package, self.work.path / "root")
        prefix = self.work.path / "root/usr"
        # This hides the system's own .pc files.
        search = {**os.environ, "PKG_CONFIG_LIBDIR": str(next(prefix.rglob("pkgconfig")))}
        flags = run("pkg-config", "--cflags", "--libs", "warren-c", env=search).split()
        folder = run("pkg-config", "--variable=libdir", "warren-c", env=search).strip()
        run("cc", "-std=c99", "-pedantic-errors", "echo.c", *flags, f"-Wl,-rpath,{folder}",
            "-oecho", cwd=self.project)
        self.assert_echoes(self.build_c(prefix, "c", *BARE), self.project / "echo")
        with self.assertRaisesRegex(AssertionError, r"C\+\+ library is not installed"):
            self.build_c(prefix, "")
