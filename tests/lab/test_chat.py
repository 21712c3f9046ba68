import signal
import subprocess

from lab.case import LabCase
from support.programs import BIN, Process


def say(person: Process, text: str) -> None:
    assert person.popen.stdin
    person.popen.stdin.write(text.encode() + b"\n")


def hear(person: Process, count: int) -> list[str]:
    return sorted(person.line().split(": ", 1)[1] for _ in range(count))


class Chat(LabCase):
    def test_a_room_forms_behind_nats_at_once_and_outlives_a_member(self) -> None:
        lab = self.make_lab(routers=0)
        # The example has the default difficulty.
        del lab.env["WARREN_DIFFICULTY"]
        router = lab.add("public").warren("node").line()
        hosts = [lab.add(kind) for kind in ["masquerade", "symmetric", "symmetric", "udp-blocked"]]
        people = [host.start(BIN / "chat", "0.0.0.0:0", router, "room", stdin=subprocess.PIPE)
                  for host in hosts]
        greetings = [f"hello from {number}" for number in range(len(people))]
        for person in people:
            self.assertEqual(person.line(), "joined")
        for person, greeting in zip(people, greetings):
            say(person, greeting)
        for person, own in zip(people, greetings):
            self.assertEqual(hear(person, 3), [text for text in greetings if text != own])

        people.pop(0).stop(signal.SIGKILL)
        largest = "x" * (64 << 10)
        say(people[0], largest)
        for person in people[1:]:
            self.assertTrue(hear(person, 1) == [largest])
        for person in people:
            assert person.popen.stdin
            person.popen.stdin.close()
            self.assertEqual(person.output(), b"")
