"""Builds the echo example outside the checkout, in each way that a user may, and runs it."""

import os
import re
import shutil
import subprocess
from pathlib import Path
from typing import Any

from cli.case import LoopbackCase
from support.programs import BIN

ROOT = Path(__file__).resolve().parents[2]
PROJECT = """cmake_minimum_required(VERSION 3.25)
project(echo CXX)
{}
add_executable(echo main.cpp)
target_link_libraries(echo PRIVATE warren::warren warren::sim)
"""


def run(*command: object, **options: Any) -> str:
    result = subprocess.run([str(word) for word in command], text=True, stdout=subprocess.PIPE,
                            stderr=subprocess.STDOUT, **options)
    if result.returncode != 0:
        raise AssertionError(f"{command}:\n{result.stdout}")
    return str(result.stdout)


class Consumers(LoopbackCase):
    def setUp(self) -> None:
        super().setUp()
        self.project = self.work.fresh("project")
        self.project.mkdir()
        shutil.copy(ROOT / "examples/echo/main.cpp", self.project)

    def build(self, finding: str, *flags: str) -> Path:
        (self.project / "CMakeLists.txt").write_text(PROJECT.format(finding))
        run("cmake", "-GNinja", "-S", self.project, "-B", self.project / "build", *flags)
        run("cmake", "--build", self.project / "build", "-j", os.cpu_count())
        return self.project / "build/echo"

    def assert_echoes(self, program: Path) -> None:
        self.work.env.pop("WARREN_DIFFICULTY", None)
        self.found_network()
        network = ["127.0.0.1:0", self.work.env.pop("WARREN_BOOTSTRAP")]
        server = self.work.start(program, *network).line()
        self.assertEqual(self.work.start(program, *network, server, "hello").output(), b"hello\n")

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
        program, library = (next(self.project.glob(f"{name}_*.deb"))
                            for name in ["warren", "libwarren-dev"])
        self.assertLessEqual(
            {"./usr/bin/warren", "./usr/share/man/man1/warren.1.gz",
             *(f"./usr/lib/systemd/system/warren{name}.service"
               for name in ["", "-expose@", "-receive", "-vpn@"]),
             "./usr/share/bash-completion/completions/warren"},
            set(run("dpkg-deb", "--contents", program).split()))
        needs = run("dpkg-deb", "--field", program, "Depends")
        for name in ["sodium", "ngtcp2", "gnutls", "sqlite3", "protobuf-lite", "miniupnpc",
                     "natpmp", "nettle", "zstd"]:
            self.assertIn(f"lib{name}", needs)
        headers = re.findall(r"usr/include/warren/(.+)", run("dpkg-deb", "--contents", library))
        self.assertIn("warren.hpp", headers)
        self.assertEqual([name for name in headers if "/" in name], [])
