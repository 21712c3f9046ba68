"""The echo examples of the bindings, each with the C++ one."""

from lab.case import LabCase
from support.programs import BIN, Word
from support.python_package import ECHO, python


class Echo(LabCase):
    def setUp(self) -> None:
        self.lab = self.make_lab(routers=0)
        # The examples have the default difficulty.
        del self.lab.env["WARREN_DIFFICULTY"]
        self.router = self.lab.add("public").warren("node").line()

    def assert_talks_to_cpp(self, *program: Word) -> None:
        """Runs a command that takes the arguments of `echo`, as the server and as the client."""
        ends = [(self.lab.add("port-restricted"), program),
                (self.lab.add("symmetric"), (BIN / "echo",))]
        network = ["0.0.0.0:0", self.router]
        servers = [host.start(*command, *network) for host, command in ends]
        for (host, command), server in zip(ends, reversed(servers)):
            with self.subTest(client=command):
                peer = server.line()
                for text in ["hello", "grüß dich"]:
                    client = host.start(*command, *network, peer, text)
                    self.assertEqual(client.output().decode(), text + "\n")

    def test_c_talks_to_cpp_across_two_nats(self) -> None:
        self.assert_talks_to_cpp(BIN / "c_echo")

    def test_python_talks_to_cpp_across_two_nats(self) -> None:
        self.assert_talks_to_cpp(*python(ECHO))
