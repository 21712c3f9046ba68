import asyncio
import ctypes
import errno
import os
import re
import socket
import subprocess
import threading
import unittest
from typing import Any

import warren
from python.case import NodeCase, cancel_after
from support.python_package import ROOT
from warren import _c


class Nodes(NodeCase):
    async def test_an_identity_comes_from_a_seed_or_a_folder(self) -> None:
        identity = await warren.generate_identity(network="club", difficulty=4)
        self.assertNotIn("seed", repr(identity))
        async with self.node(seed=identity.seed, network="club", difficulty=4) as node:
            self.assertEqual(node.id, identity.id)
        async with self.node(state=self.folder) as first:
            pass
        async with self.node(state=str(self.folder)) as second:
            self.assertEqual(second.id, first.id)

    async def test_serving_joins(self) -> None:
        self.assertFalse(self.bob.status().joined)
        await self.bob.listen("test/1")
        self.assertTrue(self.bob.status().joined)
        await self.ann.connect(self.bob.id, "test/1")

    async def test_only_allowed_peers_may_call(self) -> None:
        for allow in [[self.bob.id], []]:
            node = await self.open_node(light=True, allow=allow)
            await node.listen("test/1")
            with self.assertRaises(ConnectionRefusedError):
                await self.ann.connect(node.id, "test/1")
            if allow:
                await self.bob.connect(node.id, "test/1")

    async def test_failures_are_fitting_exceptions(self) -> None:
        with self.assertRaises(ConnectionError) as unknown:
            await self.bob.connect((await warren.generate_identity(difficulty=0)).id, "test/1")
        self.assertEqual(unknown.exception.errno, errno.EHOSTDOWN)
        with self.assertRaisesRegex(ValueError, "ID"):
            await self.bob.connect("nobody", "test/1")
        with self.assertRaises(OSError) as taken:
            await self.open_node(listen=self.ann.status().local_address)
        self.assertEqual(taken.exception.errno, errno.EADDRINUSE)
        (self.folder / "file").touch()
        with self.assertRaises(NotADirectoryError):
            await self.open_node(state=self.folder / "file/state")

    async def test_a_timeout_ends_a_call_that_would_wait(self) -> None:
        silent = self.enterContext(socket.socket(type=socket.SOCK_DGRAM))
        silent.bind(("127.0.0.1", 0))
        node = await self.open_node(bootstrap=["%s:%d" % silent.getsockname()])
        # The second time, the name must be free again.
        for _ in range(2):
            with self.assertRaises(TimeoutError):
                async with asyncio.timeout(0):
                    await node.listen("test/1")

    async def test_bad_arguments_are_named(self) -> None:
        options: list[tuple[type[Exception], dict[str, Any]]] = [
            (TypeError, {"bootstrap": "public"}), (TypeError, {"allow": self.ann.id}),
            (TypeError, {"listen": 4870}), (TypeError, {"seed": "x" * 32}),
            (ValueError, {"seed": b"short"}), (ValueError, {"network": "a\0b"}),
            (ValueError, {"mainline": ["a\0b"]}), (ValueError, {"state": "a\0b"}),
            (ValueError, {"difficulty": 1 << 32}), (ValueError, {"difficulty": -1}),
            (ValueError, {"outage_timeout": 0}), (ValueError, {"outage_timeout": float("nan")})]
        for kind, option in options:
            with self.subTest(option), self.assertRaisesRegex(kind, next(iter(option))):
                self.node(**option)
        bob: Any = self.bob
        for kind, name, call in [
                (ValueError, "service", bob.connect(self.ann.id, "a\0b")),
                (ValueError, "limit", bob.listen("test/1", limit=0)),
                (TypeError, "callback", bob.start_server("test/1", print)),
                (TypeError, "data", bob.request(self.ann.id, "test/1", "text")),
                (TypeError, "value", bob.put_record("name", 5)),
                (TypeError, "paths", bob.send_files(self.ann.id, "photos")),
                (TypeError, "paths", bob.send_files(self.ann.id, self.folder)),
                (ValueError, "allow", bob.receive_files(self.folder)),
                (ValueError, "max_size", bob.receive_files(self.folder, allow=[], max_size=0)),
                (ValueError, "if_exists", bob.receive_files(self.folder, allow=[], if_exists=""))]:
            with self.subTest(name), self.assertRaisesRegex(kind, name):
                await call

    async def test_a_node_is_opened_once_and_on_one_loop(self) -> None:
        with self.assertRaisesRegex(RuntimeError, "not open"):
            await self.node().join()
        with self.assertRaisesRegex(RuntimeError, "only once"):
            await self.bob.open()
        with self.assertRaisesRegex(RuntimeError, "another event loop"):
            await asyncio.to_thread(lambda: asyncio.run(self.bob.join()))

    async def test_a_cancelled_open_leaves_no_node(self) -> None:
        before = os.listdir("/proc/self/fd")
        for turns in range(10):
            node = self.node()
            await cancel_after(turns, node.open())
            node.abort()
        for thread in threading.enumerate():
            if thread.name == "warren":
                thread.join()
        self.assertEqual(os.listdir("/proc/self/fd"), before)


class Declarations(unittest.TestCase):
    def test_they_agree_with_the_header(self) -> None:
        facts = {name: value for name, value in vars(_c).items()
                 if re.fullmatch("[A-Z][A-Z_]+", name) and isinstance(value, int)}
        checks = [f"WARREN_{name} == {value}" for name, value in facts.items()]
        structure: Any
        for structure in [_c.Wait, _c.Completion, *_c.Sized.__subclasses__()]:
            name = "warren" + re.sub("([A-Z])", r"_\1", structure.__name__).lower()
            # A struct that can grow may have more fields than the package knows.
            checks.append(f"sizeof({name}) >= {ctypes.sizeof(structure)}")
            for field, kind in structure._fields_:
                checks += [f"offsetof({name}, {field}) == {getattr(structure, field).offset}",
                           f"sizeof((({name}*)0)->{field}) == {ctypes.sizeof(kind)}"]
        self.assertGreater(len(checks), 80)
        source = "#include <warren/warren.h>\n" + "".join(
            f'_Static_assert({check}, "{check}");\n' for check in checks)
        subprocess.run(["cc", "-fsyntax-only", f"-I{ROOT}/bindings/c/include", "-xc", "-"],
                       input=source, text=True, check=True)
