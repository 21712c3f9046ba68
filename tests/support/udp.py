"""UDP through a tunnel, which drops a packet that has waited too long."""

import socket
from typing import Any

from support.programs import PATIENCE, until


def send_until_heard(client: socket.socket, server: socket.socket, data: bytes) -> Any:
    """Repeats it, as a game would. Returns the client's address as the server sees it."""
    source = None

    def heard() -> bool:
        nonlocal source
        client.send(data)
        try:
            while (packet := server.recvfrom(1 << 16))[0] != data:
                pass
        except TimeoutError:
            return False
        source = packet[1]
        return True

    server.settimeout(0.1)
    until(heard, "a packet gets through")
    server.settimeout(PATIENCE)
    return source
