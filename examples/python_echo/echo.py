# echo.py LISTEN BOOTSTRAP            serves, and prints its ID
# echo.py LISTEN BOOTSTRAP ID TEXT    has that server say TEXT back
import asyncio, sys, warren

async def echo(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
    writer.write(await reader.read(1024))
    writer.close()

async def main(listen: str, bootstrap: str, peer: str = "", text: str = "") -> None:
    async with warren.Node(listen=listen, bootstrap=[bootstrap]) as node:
        if not peer:
            server = await node.start_server(echo, "echo/1")
            print(node.id, flush=True)
            return await server.serve_forever()
        reader, writer = await node.connect(peer, "echo/1")
        writer.write(text.encode())
        print((await reader.readexactly(len(text.encode()))).decode())

asyncio.run(main(*sys.argv[1:]))
