"""server.py LISTEN BOOTSTRAP    serves a page as the service `http`, and prints its ID

To see the page at http://127.0.0.1:8080, run `warren forward 127.0.0.1:8080 ID http`.
"""

import asyncio
import contextlib
import sys

from aiohttp import web

import warren


async def page(request: web.Request) -> web.Response:
    # `remote` is the caller's ID, authenticated.
    text = f"<!doctype html><title>Warren</title><p>Hello, {request.remote}</p>\n"
    return web.Response(text=text, content_type="text/html")


async def main(listen: str, bootstrap: str) -> None:
    app = web.Application()
    app.router.add_get("/", page)
    runner = web.AppRunner(app)
    await runner.setup()
    assert runner.server
    async with warren.Node(listen=listen, bootstrap=[bootstrap]) as node:
        try:
            server = await node.create_server(runner.server, "http")
            print(node.id, flush=True)
            await server.serve_forever()
        finally:
            await runner.cleanup()


if len(sys.argv) != 3:
    sys.exit(__doc__)
with contextlib.suppress(KeyboardInterrupt):
    asyncio.run(main(*sys.argv[1:]))
