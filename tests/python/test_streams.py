import asyncio
import contextlib
import random
from unittest import mock

import warren
from python.case import NodeCase, cancel_after, take_while_cancelling

# More than the sockets and the stream's window hold between them.
LARGE = random.Random(1).randbytes(1 << 20) * 48
MEDIUM = LARGE[:12 << 20]


async def echo(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
    writer.write(await reader.read())
    writer.close()


class Streams(NodeCase):
    async def test_they_are_asyncios_own_and_name_the_peer(self) -> None:
        (reader, writer), (far_reader, far_writer) = await self.streams(self.bob)
        self.assertEqual((type(reader), type(writer)), (asyncio.StreamReader, asyncio.StreamWriter))
        self.assertEqual(writer.get_extra_info("peername"), self.ann.id)
        self.assertEqual(far_writer.get_extra_info("peername"), self.bob.id)
        writer.write(b"ask")
        writer.write_eof()
        self.assertEqual(await far_reader.read(), b"ask")
        far_writer.write(b"answer")
        far_writer.close()
        await far_writer.wait_closed()
        self.assertEqual(await reader.read(), b"answer")
        self.assertEqual(await reader.read(), b"")

    async def test_aborting_a_transport_cuts_the_stream_off(self) -> None:
        (_, writer), (far_reader, far_writer) = await self.streams(self.bob)
        writer.write(b"part")
        await far_reader.readexactly(4)
        writer.transport.abort()
        with self.assertRaises(ConnectionResetError):
            await far_reader.read()
        with self.assertRaises(ConnectionError):
            await far_writer.drain()

    async def test_aborting_a_node_fails_the_readers_at_both_ends(self) -> None:
        (reader, _), (far_reader, _far_writer) = await self.streams(self.bob)
        self.bob.abort()
        with self.assertRaises(ConnectionAbortedError):
            await reader.read()
        with self.assertRaises(ConnectionResetError):
            await far_reader.read()

    async def test_a_cancelled_accept_loses_no_stream(self) -> None:
        listener = await self.ann.listen("test/1")

        async def call() -> None:
            for number in range(30):
                _, writer = await self.bob.connect(self.ann.id, "test/1")
                writer.write(bytes([number]))
                writer.close()

        _, streams = await asyncio.gather(call(), take_while_cancelling(30, listener.accept))
        self.assertCountEqual([await reader.read() for reader, _ in streams],
                              [bytes([number]) for number in range(30)])

    async def test_a_cancelled_connect_leaves_no_stream_open(self) -> None:
        listener = await self.ann.listen("test/1")
        for turns in range(40):
            for _, writer in await cancel_after(turns, self.bob.connect(self.ann.id, "test/1")):
                writer.transport.abort()
        _, writer = await self.bob.connect(self.ann.id, "test/1")
        writer.write(b"last")
        async for reader, _ in listener:
            try:
                self.assertEqual(await reader.read(4), b"last")
                break
            except ConnectionResetError:
                pass

    async def test_closing_a_listener_ends_its_loop_and_frees_its_name(self) -> None:
        async with await self.ann.listen("test/1") as listener:
            with self.assertRaisesRegex(OSError, "Errno 98"):
                await self.ann.listen("test/1")
            waiting = asyncio.create_task(listener.accept())
            looping = asyncio.ensure_future(anext(listener, None))
            await asyncio.sleep(0)
        self.assertIsNone(await looping)
        with self.assertRaisesRegex(ConnectionAbortedError, "the listener is closed"):
            await waiting
        with self.assertRaises(ConnectionRefusedError):
            await self.bob.connect(self.ann.id, "test/1")
        await self.ann.listen("test/1")

    async def test_a_code_gives_both_ends_a_stream(self) -> None:
        with await self.ann.invite(lifetime=600) as invitation:
            self.assertEqual(await cancel_after(3, invitation.accept()), [])
            (_, writer), (reader, far_writer) = await asyncio.gather(
                self.bob.redeem(invitation.code.lower()), invitation.accept())
        writer.write(b"paired")
        self.assertEqual(await reader.readexactly(6), b"paired")
        self.assertEqual(far_writer.get_extra_info("peername"), self.bob.id)
        with self.assertRaises(ValueError):
            await self.bob.redeem("no code")

    async def test_a_code_expires(self) -> None:
        invitation = await self.ann.invite(lifetime=0.5)
        with self.assertRaises(TimeoutError):
            await invitation.accept()


class Servers(NodeCase):
    async def ask(self, data: bytes) -> bytes:
        reader, writer = await self.bob.connect(self.ann.id, "test/1")
        with contextlib.closing(writer):
            writer.write(data)
            writer.write_eof()
            return await reader.read()

    async def test_callbacks_run_side_by_side(self) -> None:
        server = await self.ann.start_server(echo, "test/1")
        serving = asyncio.create_task(server.serve_forever())
        reader, idle = await self.bob.connect(self.ann.id, "test/1")
        texts = [bytes([number]) * 100_000 for number in range(20)]
        self.assertTrue(await asyncio.gather(*map(self.ask, texts)) == texts)
        server.close()
        await serving
        idle.write(b"still open")
        idle.write_eof()
        self.assertEqual(await reader.read(), b"still open")

    async def test_a_callback_that_fails_is_logged_and_cuts_its_stream_off(self) -> None:
        async def fail(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
            writer.write(await reader.read())
            raise KeyError("oops")

        await self.ann.start_server(fail, "test/1")
        for _ in range(2):
            with self.assertRaises(ConnectionResetError):
                await self.ask(b"part")
            self.assertIsInstance(self.logged.pop()["exception"], KeyError)

    async def test_a_callback_may_close_its_server(self) -> None:
        async def once(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
            server.close()
            await echo(reader, writer)

        server = await self.ann.start_server(once, "test/1")
        self.assertEqual(await self.ask(b"once"), b"once")
        await server.wait_closed()

    async def test_any_protocol_runs_at_either_end(self) -> None:
        class Greeter(asyncio.Protocol):
            def connection_made(self, transport: asyncio.BaseTransport) -> None:
                assert isinstance(transport, asyncio.Transport)
                transport.write(transport.get_extra_info("peername").encode())
                transport.close()

        await self.ann.create_server(Greeter, "test/1")
        reader = asyncio.StreamReader()
        await self.bob.create_connection(lambda: asyncio.StreamReaderProtocol(reader),
                                         self.ann.id, "test/1")
        self.assertEqual((await reader.read()).decode(), self.bob.id)


class Closing(NodeCase):
    async def test_what_is_written_last_is_delivered(self) -> None:
        for closes in [False, True]:
            with self.subTest(closes=closes):
                async with self.node(light=True) as node:
                    (_, writer), (far_reader, _far_writer) = await self.streams(node)
                    reading = asyncio.create_task(far_reader.read())
                    writer.write(MEDIUM)
                    if closes:
                        writer.close()
                self.assertTrue(await reading == MEDIUM)

    async def test_after_an_exception_only_finished_streams_are_delivered(self) -> None:
        with self.assertRaises(KeyError):
            async with self.node(light=True) as node:
                (_, finished), (whole, _first) = await self.streams(node)
                (_, unfinished), (part, _second) = await self.streams(node)
                reading = asyncio.create_task(whole.read())
                finished.write(MEDIUM)
                finished.write_eof()
                unfinished.write(b"part")
                raise KeyError()
        self.assertTrue(await reading == MEDIUM)
        with self.assertRaises(ConnectionResetError):
            await part.read()

    async def test_the_stream_of_a_running_callback_is_cut_off(self) -> None:
        async def answer_slowly(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
            writer.write(b"part")
            await reader.read()

        await self.ann.start_server(answer_slowly, "test/1")
        reader, _writer = await self.bob.connect(self.ann.id, "test/1")
        await reader.readexactly(4)
        await self.ann.close()
        with self.assertRaises(ConnectionResetError):
            await reader.read()

    async def test_a_peer_that_does_not_read_is_given_up(self) -> None:
        (_, writer), (far_reader, _far_writer) = await self.streams(self.bob)
        writer.write(LARGE)
        with mock.patch("warren._core.STALL_TIMEOUT", 0.1):
            await self.bob.close()
        with self.assertRaises(ConnectionResetError):
            await far_reader.read()

    async def test_cancelling_a_close_aborts(self) -> None:
        (_, writer), (far_reader, _far_writer) = await self.streams(self.bob)
        writer.write(LARGE)
        self.assertEqual(await cancel_after(5, self.bob.close()), [])
        with self.assertRaises(ConnectionResetError):
            await far_reader.read()

    async def test_calls_that_wait_end_with_the_node(self) -> None:
        async def abort(node: warren.Node) -> None:
            node.abort()

        for end in [warren.Node.close, abort]:
            node = await self.open_node(light=True)
            server = await node.start_server(echo, "echo/1")
            waiting = asyncio.create_task((await node.listen("test/1")).accept())
            looping = asyncio.ensure_future(anext(await node.datagrams("test/1"), None))
            await node.join()
            await end(node)
            await server.serve_forever()
            self.assertIsNone(await looping)
            for call in [waiting, node.connect(self.ann.id, "test/1")]:
                with self.assertRaisesRegex(ConnectionAbortedError, "the node is closed"):
                    await call
            await node.close()
