"""Checks that a folder includes only the layers before it, and each library only in its corner."""

import re
import sys
from pathlib import Path
from typing import Iterator, Optional

ROOT = Path(__file__).resolve().parent.parent


def under(parent: str, names: str) -> list[str]:
    return [f"{parent}/{name}/" for name in names.split()]


# A module's public headers come first in it: they include no private one.
LAYERS = [
    "crypto/",
    "transport/include/", *under("transport/src", "runtime platform mux rpc path quic"),
    *under("dht/src", "routing lookup storage mainline"),
    "nat/include/", "nat/src/nat.proto",
    *under("nat/src", "discovery portmap relay home holepunch join signaling network connection"),
    "nat/src/eclipse/",
    "lib/include/", *under("lib/src", "platform core state"),
    "lib/friends/", *under("lib/services", "files records pubsub mail pairing community vpn"),
    "lib/src/node/", "lib/sim/",
    "bindings/c/include/", "bindings/c/src/platform/", "bindings/c/src/",
    "cli/platform/", "cli/", "examples/", "bench/", "tests/",
]
# An include's start, and the folders that may have it.
CONFINED = {
    ("ngtcp2/", "gnutls/"): ("transport/src/quic/", "tests/transport/"),
    ("sodium",): ("crypto/src/",),
    ("nettle/", "zstd"): ("lib/services/files/",),
    ("sqlite3",): ("lib/src/state/sqlite.cpp",),
    ("miniupnpc/", "natpmp"): ("nat/src/portmap/",),
    ("boost/",): ("examples/beast_server/",),
    ("CLI/", "toml++/", "nlohmann/"): ("cli/", "bench/"),
    # Services and friend-to-friend mode see a node only through ServiceHost and PeerNetwork.
    ("lib/src/core/node_core.hpp", "nat/src/connection/"):
        (*under("nat/src", "connection eclipse"), *under("lib/src", "core node"),
         "bench/", "tests/"),
}
# The system's headers are C headers that belong to no library here, and Asio's for one system.
SYSTEM_HEADER = re.compile(r".*\.h$|asio/(posix|local|windows)/")
LIBRARY_HEADERS = (
    "warren/", "absl/", "google/", "immintrin.h", *(start for key in CONFINED for start in key))
PLATFORM_FOLDER = re.compile(r"(?:transport/src|lib/src|bindings/c/src|cli)/platform/(\w+)/")
# The example has only the public API, which does not read a terminal.
MAY_USE_THE_SYSTEM = ("bench/", "tests/", "examples/chat/")
# File transfer has only what a user's protocol has: public headers, and these, which know no node.
FILE_SERVICE = (
    "lib/services/files/", "crypto/", "lib/src/platform/file.", "lib/src/platform/folder.",
    "lib/src/platform/utf8_path.", "lib/src/platform/windows_names.",
    "lib/src/core/frame_stream.", "transport/src/runtime/coroutine.")


def is_public(path: Path) -> bool:
    return "include" in path.parts


def layer(path: Path) -> Optional[int]:
    return next((i for i, start in enumerate(LAYERS) if str(path).startswith(start)), None)


def system_of(path: Path) -> Optional[str]:
    match = PLATFORM_FOLDER.match(str(path))
    return match[1] if match and match[1] != "portable" else None


def platform_problem(path: Path, include: str, header: Optional[Path]) -> Optional[str]:
    # C's own headers look like the system's.
    if str(path).startswith(MAY_USE_THE_SYSTEM) or path.suffix in (".c", ".h"):
        return None
    if header and system_of(header) not in (None, system_of(path)):
        return f"is for {system_of(header)} alone"
    if SYSTEM_HEADER.match(include) and not include.startswith(LIBRARY_HEADERS):
        return None if system_of(path) else "belongs in a platform/<system>/ folder"
    return None


def include_problem(path: Path, include: str, header: Optional[Path]) -> Optional[str]:
    for starts, places in CONFINED.items():
        if include.startswith(starts) and not str(path).startswith(places):
            return "belongs in " + " or ".join(places)
    if reason := platform_problem(path, include, header):
        return reason
    if header and (layer(header) or 0) > (layer(path) or 0):
        return "is in a later layer"
    if str(path).startswith(FILE_SERVICE) and header and not is_public(header):
        if not str(header).startswith(FILE_SERVICE):
            return "is not for file transfer, which uses its node through the public API"
    internal = include.startswith(("absl/", "google/")) or (header and not is_public(header))
    own = header and header.parts[0] == path.parts[0] == "bindings"
    if internal and (is_public(path) or (path.parts[0] in ("examples", "bindings") and not own)):
        return "is not public"
    return "leaves its folder" if ".." in include else None


def problems(path: Path, headers: dict[str, Path]) -> Iterator[str]:
    text = (ROOT / path).read_text()
    if layer(path) is None:
        yield "is in no layer"
    if is_public(path) and not path.parent.match("include/warren"):
        yield "would not be installed; put it beside its source"
    in_product = path.parts[0] not in ("bench", "tests") and not is_public(path)
    if in_product and path.suffix == ".hpp" and not text.startswith("// "):
        yield "must open with a line on its job"
    if str(path).startswith(FILE_SERVICE) and "NodeAccess" in text:
        yield "must use its node through the public API"
    for include in re.findall(r'^#include [<"](.*)[>"]', text, re.M):
        if reason := include_problem(path, include, headers.get(include)):
            yield f"{include} {reason}"


def files(*suffixes: str) -> Iterator[Path]:
    for module in sorted({start.split("/")[0] for start in LAYERS}):
        paths = sorted((ROOT / module).rglob("*"))
        yield from (path.relative_to(ROOT) for path in paths if path.suffix in suffixes)


def main() -> int:
    headers = {str(path).split("include/")[-1]: path for path in files(".h", ".hpp")}
    headers.update({f"warren/{path.stem}.pb.h": path for path in files(".proto")})
    sources = files(".c", ".h", ".cpp", ".hpp")
    found = [f"{path}: {text}" for path in sources for text in problems(path, headers)]
    for line in found:
        print(line)
    return 1 if found else 0


if __name__ == "__main__":
    sys.exit(main())
