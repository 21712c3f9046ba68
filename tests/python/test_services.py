import asyncio
import os

import warren
from python.case import NodeCase, cancel_after, take_while_cancelling


class Messages(NodeCase):
    async def test_datagrams(self) -> None:
        near, far = await self.bob.datagrams("test/1"), await self.ann.datagrams("test/1")
        data = bytes(1300)

        async def repeat() -> None:
            while True:
                await near.send(self.ann.id, memoryview(data))
                await asyncio.sleep(0.1)

        sending = asyncio.create_task(repeat())
        self.assertEqual(await far.receive(), warren.Message(self.bob.id, data))
        sending.cancel()
        with self.assertRaises(ValueError):
            await near.send(self.ann.id, bytes(1301))

    async def test_a_request_is_answered_refused_or_dropped(self) -> None:
        async def serve(listener: warren.RequestListener) -> None:
            while True:
                request = await listener.accept()
                if request.data == b"refuse":
                    request.refuse()
                elif request.data != b"drop":
                    self.assertRaises(ValueError, request.reply, bytes(801))
                    request.reply(request.data + request.peer.encode())
                    self.assertRaises(RuntimeError, request.reply, b"again")
                del request

        serving = asyncio.create_task(serve(await self.ann.listen_for_requests("test/1")))
        self.assertEqual(await self.bob.request(self.ann.id, "test/1", b"\0"),
                         b"\0" + self.bob.id.encode())
        for data in [b"refuse", b"drop"]:
            with self.assertRaises(ConnectionRefusedError):
                await self.bob.request(self.ann.id, "test/1", data)
        self.assertFalse(serving.done())
        serving.cancel()

    async def test_a_cancelled_receive_loses_no_publication(self) -> None:
        far, near = await self.ann.subscribe("news"), await self.bob.subscribe("news")
        texts = [bytes(65536), b"", *(b"%d" % number for number in range(40))]

        async def publish() -> None:
            for text in texts:
                await near.publish(text)

        _, messages = await asyncio.gather(publish(),
                                           take_while_cancelling(len(texts), far.receive))
        self.assertCountEqual(messages, [warren.Message(self.bob.id, text) for text in texts])

    async def test_a_cancelled_subscribe_can_be_repeated_at_once(self) -> None:
        for turns in range(30):
            for subscription in await cancel_after(turns, self.ann.subscribe("news")):
                subscription.close()
        await self.ann.subscribe("news")
        with self.assertRaisesRegex(OSError, "Errno 98"):
            await self.ann.subscribe("news")

    async def test_records(self) -> None:
        for value in [b"a\0" * 500, b""]:
            await self.bob.put_record("status", value, lifetime=600)
            self.assertEqual(await self.ann.get_record(self.bob.id, "status"), value)
        self.assertIsNone(await self.ann.get_record(self.bob.id, "other"))
        with self.assertRaises(ValueError):
            await self.bob.put_record("status", bytes(1001))

    async def test_events_follow_a_peer(self) -> None:
        with self.ann.events() as events:
            self.assertEqual(await events.receive(), warren.Event("online"))
            await self.streams(self.bob)
            event = await events.receive()
            self.assertEqual((event.kind, event.peer), ("peer_connected", self.bob.id))
            await self.bob.close()
            async for event in events:
                if event.kind != "path_changed":
                    break
            self.assertEqual((event.kind, event.peer), ("peer_disconnected", self.bob.id))
            self.assertIsInstance(event.error, ConnectionError)


class Files(NodeCase):
    async def asyncSetUp(self) -> None:
        await super().asyncSetUp()
        self.inbox = self.folder / "inbox"
        self.file = self.folder / "grüße.txt"
        self.file.write_bytes(b"hello")

    async def test_a_file_arrives(self) -> None:
        receiver = await self.ann.receive_files(self.inbox, allow=[self.bob.id])
        self.assertEqual(await self.bob.send_files(self.ann.id, [self.file]),
                         warren.Transfer(self.ann.id, files=1, bytes=5, skipped=0))
        self.assertEqual(await receiver.receive(), warren.Transfer(self.bob.id, 1, 5, 0))
        self.assertEqual((self.inbox / self.file.name).read_bytes(), b"hello")
        with self.assertRaisesRegex(FileNotFoundError, "missing"):
            await self.bob.send_files(self.ann.id, [self.folder / "missing"])

    async def test_a_taken_name_fails_unless_the_receiver_renames(self) -> None:
        (other := self.folder / "other").write_bytes(b"new")
        with await self.ann.receive_files(self.inbox, allow_anyone=True) as receiver:
            (self.inbox / self.file.name).write_bytes(b"taken before")
            with self.assertRaises(warren.TransferError) as caught:
                await self.bob.send_files(self.ann.id, [self.file, other])
            for transfer in [caught.exception.transfer, await receiver.receive()]:
                self.assertEqual(transfer.skipped, 1)
                self.assertIsInstance(transfer.error, warren.TransferError)
        await self.ann.receive_files(self.inbox, allow_anyone=True, if_exists="rename")
        await self.bob.send_files(self.ann.id, [str(self.file)])
        self.assertLessEqual({"other", "grüße.txt", "grüße (1).txt"}, set(os.listdir(self.inbox)))

    async def test_a_stranger_or_too_much_is_not_taken(self) -> None:
        for allow in [list[str](), [self.ann.id]]:
            with await self.ann.receive_files(self.inbox, allow=allow):
                with self.assertRaises(ConnectionRefusedError):
                    await self.bob.send_files(self.ann.id, [self.file])
        await self.ann.receive_files(self.inbox, allow_anyone=True, max_size=4)
        with self.assertRaises(OSError):
            await self.bob.send_files(self.ann.id, [self.file])
        self.assertFalse((self.inbox / self.file.name).exists())
