"""Prints the matrix of kernel NATs with path and times, and each fault's stall."""

from lab.case import ping, serve
from lab.network import KINDS, Host, Lab
from lab.transfers import FAULTS, RATE, Transfer
from report import table

WAIT_DIRECT = 15


def measure(caller: Host, peer: str, hopeful: bool) -> str:
    first = ping(caller, peer)
    last = ping(caller, peer, WAIT_DIRECT) if hopeful else first
    path = f"direct {last['elapsed_ms'] / 1000:.2f}" if last["path"] == "direct" else "relayed"
    return f"{first['elapsed_ms']:.0f}, {path}"


def print_matrix() -> None:
    lab = Lab()
    try:
        peers = {kind: serve(lab.add(kind)) for kind in KINDS}
        rows = []
        for caller in KINDS:
            host = lab.add(caller)
            rows.append([caller] + [measure(host, peers[to], "udp-blocked" not in (caller, to))
                                    for to in KINDS])
    finally:
        lab.close()
    print("Milliseconds from a fresh node to its first answer, and seconds to a direct path")
    table(["From \\ to", *KINDS], rows)


def stall_after(name: str) -> float:
    kind, do = FAULTS[name]
    lab = Lab()
    try:
        transfer = Transfer(lab, kind, seconds=8)
        # Past the time for which a spare path is kept.
        transfer.advance(4 * RATE)
        do(transfer)
        stall = transfer.advance(2 * RATE)
        transfer.finish()
        return stall
    finally:
        lab.close()


if __name__ == "__main__":
    print_matrix()
    table(["Fault", "Longest stall, s"], [[name, f"{stall_after(name):.1f}"] for name in FAULTS])
