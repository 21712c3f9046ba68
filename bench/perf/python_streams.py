"""The modes `serve` and `bulk` of warren-perf, on the Python package."""

import asyncio
import json
import sys
import time

import warren

CHUNK = b"\1" * (256 << 10)


async def count(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
    total = 0
    while data := await reader.read(len(CHUNK)):
        total += len(data)
    writer.write(b"%d" % total)
    writer.close()


async def bulk(node: warren.Node, peer: str, seconds: float) -> float:
    reader, writer = await node.connect(peer, "bulk")
    start, total = time.monotonic(), 0
    while time.monotonic() - start < seconds:
        writer.write(CHUNK)
        await writer.drain()
        total += len(CHUNK)
    writer.write_eof()
    if int(await reader.read()) != total:
        raise RuntimeError("the server counted other bytes")
    return total / (time.monotonic() - start)


async def main(mode: str, settings: dict[str, str]) -> None:
    async with warren.Node(listen=settings["listen"], bootstrap=[settings["bootstrap"]],
                           difficulty=int(settings["difficulty"]), light=mode != "serve") as node:
        if mode == "serve":
            server = await node.start_server(count, "bulk")
            print(json.dumps({"id": node.id}), flush=True)
            await server.serve_forever()
        else:
            rate = await bulk(node, settings["id"], float(settings["seconds"]))
            print(json.dumps({"rate": rate}), flush=True)


asyncio.run(main(sys.argv[1], dict(word.split("=", 1) for word in sys.argv[2:])))
