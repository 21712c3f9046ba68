import sys

from lab.case import LabCase
from support.programs import BIN, digest

GIB = 1 << 30
# Runs a program, then prints its peak resident memory in KiB. The kernel counts the runner's own
# memory too, so the figure is never too low.
MEASURE = """import resource, subprocess, sys
status = subprocess.call(sys.argv[1:])
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
sys.exit(status)"""


class Gigabyte(LabCase):
    def cross(self, kind: str, path: str) -> int:
        """Returns the bytes that the public nodes moved."""
        lab = self.make_lab()
        sample = lab.sample(GIB)
        inbox = lab.fresh("inbox")
        warren = [sys.executable, "-c", MEASURE, str(BIN / "warren"), "--json", "--state"]
        receiver = lab.add(kind).start(*warren, lab.fresh("state"), "receive", "--dir", inbox,
                                       "--from-anyone", "--once")
        sender = lab.add(kind).start(*warren, lab.fresh("state"), "send", receiver.event()["id"],
                                     sample)
        self.assertEqual(sender.event().get("path"), path)
        self.assertEqual(receiver.event()["bytes"], GIB)
        peaks = [int(sender.output()), int(receiver.output())]
        for node in lab.nodes:
            with open(f"/proc/{node.popen.pid}/status") as status:
                peaks += [int(line.split()[1]) for line in status if line.startswith("VmHWM")]
        self.assertEqual(digest(inbox / sample.name), digest(sample))
        moved = sum(router.bytes_moved() for router in lab.routers)
        print(f"{path}: peak KiB {peaks}, public nodes moved {moved} bytes", file=sys.stderr)
        self.assertLess(max(peaks), 64 << 10)
        return moved

    def test_goes_direct_between_port_restricted_nats(self) -> None:
        self.assertLess(self.cross("port-restricted", "direct"), GIB // 4)

    def test_is_relayed_between_symmetric_nats(self) -> None:
        self.assertGreater(self.cross("symmetric", "relayed"), 2 * GIB)


class FullDisk(LabCase):
    def test_reaches_the_sender(self) -> None:
        lab = self.make_lab(routers=1)
        inbox = lab.fresh("inbox")
        inbox.mkdir()
        receiver = lab.add("public").start(
            "unshare", "--mount", "sh", "-ec", f"mount -t tmpfs -o size=1m none {inbox}; "
            f"exec {BIN}/warren receive --dir {inbox} --from-anyone --once")
        sender = lab.add("public").warren("send", receiver.line(), lab.sample(5 << 20))
        self.assertEqual(sender.wait(), 1)
        self.assertIn("No space left on device", sender.errors())
        self.assertEqual(receiver.wait(), 1)
