"""Prints how long a code takes with no router, or with `waiting` what a waiting node sends."""

import statistics
import sys
import time

from lab.case import serve
from lab.codes import CodeTransfer
from lab.mainline import Mainline
from lab.network import KINDS, Host, Lab, expects_direct
from report import table
from support.programs import partial_bytes, until

# For each site and each way, so 100 ms there and back between any two.
DELAY = 0.025
WITH_UDP = [kind for kind in KINDS if kind != "udp-blocked"]


def seconds_to_first_byte(sender: Host, receiver: Host) -> tuple[float, bool]:
    """From the start of `warren receive` with no state. With no path, until both ends say so."""
    transfer = CodeTransfer(sender)
    process = transfer.redeem(receiver)
    until(lambda: partial_bytes(transfer.inbox) or process.popen.poll() is not None, "it arrives")
    seconds = time.monotonic() - transfer.started
    if process.wait() == 0:
        transfer.finish(process)
        return seconds, True
    if "need a relay" not in process.errors():
        raise RuntimeError(process.errors())
    until(lambda: "need a relay" in transfer.sender.errors(), "the sender is told")
    transfer.sender.close()
    return time.monotonic() - transfer.started, False


def print_matrix(lab: Lab) -> None:
    senders, receivers = ({kind: lab.add(kind) for kind in WITH_UDP} for _ in range(2))
    results = {(one, other): seconds_to_first_byte(senders[one], receivers[other])
               for one in WITH_UDP for other in WITH_UDP}
    print("Seconds from typing the code to the first byte, or until both are told of no path")
    table(["Sender \\ receiver", *WITH_UDP], [
        [one] + [f"{results[one, other][0]:.1f}" + ("" if results[one, other][1] else " (no path)")
                 for other in WITH_UDP] for one in WITH_UDP])
    direct = [seconds for seconds, arrived in results.values() if arrived]
    missed = [pair for pair, (_, arrived) in results.items()
              if expects_direct(*pair) and not arrived]
    print(f"\nMedian {statistics.median(direct):.1f} s, longest {max(direct):.1f} s, "
          f"of {len(direct)} transfers; pairs that should be direct and failed: {missed}")


def print_waiting(lab: Lab, dht: Mainline) -> None:
    host = lab.add("port-restricted")
    serve(host, "--bootstrap=public")
    outside = host.gateways[0].address
    totals = [0]
    for _ in range(2):
        time.sleep(1800)
        totals.append(dht.traffic_from(outside).bytes + dht.traffic_to(outside).bytes)
    table(["Waiting with no router", "kB an hour, both ways, with headers"],
          [["The first hour", f"{totals[2] / 1000:.0f}"],
           ["After half an hour", f"{(totals[2] - totals[1]) / 500:.0f}"]])


if __name__ == "__main__":
    whole_lab = Lab(routers=0, delay=DELAY)
    try:
        # The default difficulty: making the identity is part of the wait.
        del whole_lab.env["WARREN_DIFFICULTY"]
        mainline = Mainline(whole_lab, libtorrent=20, bittorrent_dht=4, silent=12)
        if sys.argv[1:] == ["waiting"]:
            print_waiting(whole_lab, mainline)
        else:
            print_matrix(whole_lab)
        print(f"Addresses that libtorrent has banned: {sorted(mainline.bans())}")
    finally:
        whole_lab.close()
