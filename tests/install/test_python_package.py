"""Installs the Python package outside the checkout, in each way that a user may, and runs it."""

import os
import shutil
import sysconfig
import zipfile

from cli.case import LoopbackCase
from install.test_consumers import run
from support.python_package import DEBIAN_PYTHON, ECHO, ROOT


class PythonPackage(LoopbackCase):
    def setUp(self) -> None:
        super().setUp()
        # A repository of the files as they are now, committed or not.
        self.source = self.work.fresh("repository")
        shutil.copytree(ROOT, self.source, ignore=shutil.ignore_patterns("build", ".git"))
        run("sh", "-ec", "git init -qb main; git add .; "
            "git -c user.name=test -c user.email=test commit -qm test", cwd=self.source)
        self.venv = self.work.fresh("venv")
        run(DEBIAN_PYTHON, "-m", "venv", "--without-pip", self.venv)
        # With these, the library's objects come from the ccache that ./dev has filled.
        self.building = {
            **os.environ, "TMPDIR": str(self.work.path), "CCACHE_BASEDIR": str(self.work.path),
            "CCACHE_NOHASHDIR": "1", "CMAKE_ARGS": "-DWARREN_WERROR=ON"}
        if shutil.which("ccache"):
            self.building["CMAKE_CXX_COMPILER_LAUNCHER"] = "ccache"

    def install(self, what: object) -> None:
        # pip builds in isolation, with Debian's wheels of the build tools.
        run(DEBIAN_PYTHON, "-m", "pip", "--python", self.venv, "install", "--no-cache-dir",
            "--no-index", "--find-links=/usr/share/python-wheels", what, env=self.building)
        shutil.rmtree(self.source)

    def assert_echoes(self) -> None:
        del self.work.env["WARREN_DIFFICULTY"]
        self.found_network()
        echo = [self.venv / "bin/python", "-I", shutil.copy(ECHO, self.work.path), "127.0.0.1:0",
                self.work.env["WARREN_BOOTSTRAP"]]
        server = self.work.start(*echo)
        self.assertEqual(self.work.start(*echo, server.line(), "hello").output(), b"hello\n")
        with open(f"/proc/{server.popen.pid}/maps") as maps:
            self.assertRegex(maps.read(), f"{self.venv}/.*/warren/libwarren_c.so.1")

    def test_from_a_wheel_that_is_built_from_the_sdist(self) -> None:
        folder = self.work.fresh("dist")
        run(DEBIAN_PYTHON, "-m", "build", "--no-isolation", "--outdir", folder, self.source,
            env=self.building)
        platform = sysconfig.get_platform().replace("-", "_")
        [wheel] = folder.glob(f"warren-*-py3-none-{platform}.whl")
        with zipfile.ZipFile(wheel) as archive:
            self.assertIn("warren/py.typed", archive.namelist())
        self.install(wheel)
        self.assert_echoes()

    def test_from_a_git_url(self) -> None:
        self.install(f"git+file://{self.source}")
        self.assert_echoes()
