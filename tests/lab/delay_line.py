"""usage: delay_line.py SECONDS DEVICE DEVICE

Makes two TAP devices, and passes each frame of one to the other after a delay. It stands in for
netem, which not every kernel has. Prints a line once the devices exist.
"""

import collections
import contextlib
import fcntl
import os
import select
import struct
import sys
import time

TUNSETIFF = 0x400454ca
IFF_TAP = 0x0002
IFF_NO_PI = 0x1000
# Frames between two looks at the clock.
BATCH = 64


def open_tap(name: str) -> int:
    tap = os.open("/dev/net/tun", os.O_RDWR | os.O_NONBLOCK)
    fcntl.ioctl(tap, TUNSETIFF, struct.pack("16sH22x", name.encode(), IFF_TAP | IFF_NO_PI))
    return tap


def main() -> None:
    delay = float(sys.argv[1])
    one, other = map(open_tap, sys.argv[2:])
    opposite = {one: other, other: one}
    queue: collections.deque[tuple[float, int, bytes]] = collections.deque()
    print("ready", flush=True)
    while True:
        timeout = max(0.0, queue[0][0] - time.monotonic()) if queue else None
        for tap in select.select([one, other], [], [], timeout)[0]:
            due = time.monotonic() + delay
            with contextlib.suppress(BlockingIOError):
                for _ in range(BATCH):
                    queue.append((due, opposite[tap], os.read(tap, 1 << 16)))
        now = time.monotonic()
        while queue and queue[0][0] <= now:
            _, tap, frame = queue.popleft()
            # A device that is down refuses frames.
            with contextlib.suppress(OSError):
                os.write(tap, frame)


if __name__ == "__main__":
    main()
