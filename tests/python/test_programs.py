"""Whole programs: the examples, the manual's code, and how a process ends."""

import re
import signal
from pathlib import Path

from cli.case import LoopbackCase
from support.programs import Process
from support.python_package import DEBIAN_PYTHON, ECHO, ROOT, python

PROGRAM = """
import asyncio, atexit, os, signal, warnings, warren
options = dict(listen="127.0.0.1:0", difficulty=0)
async def main():
    # Gives the loop a wakeup descriptor. Without one, it misses a signal just before it sleeps.
    asyncio.get_running_loop().add_signal_handler(signal.SIGUSR1, print)
{}
asyncio.run(main())
"""
ENDLESS_IDENTITY = """
    asyncio.get_running_loop().call_soon(lambda: print("ready", flush=True))
    await warren.Node(listen="127.0.0.1:0", difficulty=32).open()"""


class Programs(LoopbackCase):
    def run_main(self, body: str) -> Process:
        return self.work.start(*python("-W", "error", "-c", PROGRAM.format(body)))

    def assert_ends_by_ctrl_c(self, process: Process) -> None:
        self.assertEqual(process.line(), "ready")
        self.assertEqual(process.stop(signal.SIGINT), -signal.SIGINT)
        self.assertTrue(process.errors().endswith("\nKeyboardInterrupt\n"), process.errors())
        self.assertNotRegex(process.errors(), "Warning|never retrieved|ignored|Connection")

    def test_the_echo_is_short(self) -> None:
        self.assertLess(len(ECHO.read_text().splitlines()), 20)

    def test_the_manuals_program_runs(self) -> None:
        program = re.findall(r"```python\n(.*?)```", (ROOT / "docs/python.md").read_text(), re.S)[0]
        process = self.work.start(*python("-W", "error", "-c", program))
        self.assertRegex(process.output().decode(), r"^HELLO from \w{40}\n$")
        self.assertEqual(process.errors(), "")

    def test_aiohttp_serves_a_page_that_names_the_caller(self) -> None:
        # The example has the default difficulty.
        del self.work.env["WARREN_DIFFICULTY"]
        self.found_network()
        server = self.work.start(*python(
            ROOT / "examples/aiohttp_server/server.py", "127.0.0.1:0",
            self.work.env["WARREN_BOOTSTRAP"], interpreter=DEBIAN_PYTHON))
        visitor = self.id_of("visitor")
        near = self.warren("visitor", "forward", "127.0.0.1:0", server.line(), "http").line()
        pages = self.work.start("curl", "-sSf", f"http://{near}/", f"http://{near}/").output()
        self.assertEqual(pages.decode().count(f"<p>Hello, {visitor}</p>"), 2)
        self.assertEqual((server.stop(signal.SIGINT), server.errors()), (0, ""))

    def test_ctrl_c_does_not_wait_for_a_peer_that_does_not_read(self) -> None:
        self.assert_ends_by_ctrl_c(self.run_main("""
    warren._core.STALL_TIMEOUT = 3600
    async with warren.Node(**options) as ann:
        await ann.start_server(lambda reader, writer: asyncio.sleep(3600), "test/1")
        async with warren.Node(**options, bootstrap=[ann.status().address]) as bob:
            reader, writer = await bob.connect(ann.id, "test/1")
            writer.write(bytes(64 << 20))
            writer.write_eof()
            waiting = [asyncio.create_task(call)
                       for call in [reader.read(), (await bob.listen("test/1")).accept()]]
            print("ready", flush=True)
            await asyncio.sleep(3600)"""))

    def test_ctrl_c_does_not_wait_for_an_identity(self) -> None:
        self.assert_ends_by_ctrl_c(self.run_main(ENDLESS_IDENTITY))

    def test_only_the_main_thread_takes_ctrl_c_while_an_identity_is_made(self) -> None:
        process = self.run_main(ENDLESS_IDENTITY)
        self.assertEqual(process.line(), "ready")
        takes = {}
        for task in Path(f"/proc/{process.popen.pid}/task").iterdir():
            blocked = re.findall(r"SigBlk:\s*(\w+)", (task / "status").read_text())[0]
            takes[int(task.name)] = not int(blocked, 16) >> (signal.SIGINT - 1) & 1
        self.assertTrue(takes.pop(process.popen.pid))
        self.assertEqual(set(takes.values()), {False})

    def test_a_program_exits_with_a_node_open_and_so_does_its_fork(self) -> None:
        process = self.run_main("""
    global node
    node = warren.Node(**options)
    await node.open()
    await node.start_server(print, "test/1")
    warnings.simplefilter("ignore", DeprecationWarning)
    if (child := os.fork()) == 0:
        atexit._run_exitfuncs()
        os._exit(7)
    print(os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]))""")
        self.assertEqual((process.output(), process.errors()), (b"7\n", ""))
