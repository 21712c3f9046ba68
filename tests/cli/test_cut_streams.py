"""A stream that is cut off must not look whole at either end."""

import signal
import socket
import struct
import subprocess
from concurrent.futures import ThreadPoolExecutor

from cli.case import LoopbackCase
from support.programs import BIN, PATIENCE, Process, until


def reset(connection: socket.socket) -> None:
    connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
    connection.close()


def read_to_end(connection: socket.socket) -> bytes:
    return b"".join(iter(lambda: connection.recv(1 << 20), b""))


class CutStreamCase(LoopbackCase):
    def setUp(self) -> None:
        super().setUp()
        self.found_network()
        self.server = self.enterContext(socket.create_server(("127.0.0.1", 0)))
        self.server.settimeout(PATIENCE)

    def dial(self, port: int) -> socket.socket:
        return self.enterContext(socket.create_connection(("127.0.0.1", port), PATIENCE))

    def accept(self) -> socket.socket:
        connection = self.enterContext(self.server.accept()[0])
        connection.settimeout(PATIENCE)
        return connection

    def assert_cut(self, connection: socket.socket) -> None:
        with self.assertRaises(ConnectionResetError):
            read_to_end(connection)


class Forwarded(CutStreamCase):
    def start_pair(self, service: str = "web") -> dict[str, Process]:
        expose = self.warren("bob", "expose", "web", f"127.0.0.1:{self.server.getsockname()[1]}",
                             "--allow", self.id_of("ann"))
        forward = self.warren("ann", "forward", "127.0.0.1:0", expose.line(), service)
        self.port = int(forward.line().split(":")[1])
        return {"server": expose, "client": forward}

    def open_connection(self) -> dict[str, socket.socket]:
        ends = {"client": self.dial(self.port), "server": self.accept()}
        for end in ends.values():
            end.sendall(b"ab")
        for end in ends.values():
            self.assertEqual(end.recv(2), b"ab")
        return ends

    def test_a_reset_at_one_end_is_a_reset_at_the_other(self) -> None:
        self.start_pair()
        for failing, other in [("server", "client"), ("client", "server")]:
            for half_closed in [False, True]:
                with self.subTest(failing, half_closed=half_closed):
                    ends = self.open_connection()
                    if half_closed:
                        ends[other].shutdown(socket.SHUT_WR)
                        self.assertEqual(ends[failing].recv(1), b"")
                    reset(ends[failing])
                    self.assert_cut(ends[other])

    def test_a_reset_is_passed_on_while_data_flows_towards_it(self) -> None:
        self.start_pair()
        for _ in range(20):
            ends = self.open_connection()
            ends["client"].setblocking(False)
            ends["client"].send(bytes(2 << 20))
            ends["client"].settimeout(PATIENCE)
            ends["server"].recv(1)
            reset(ends["server"])
            self.assert_cut(ends["client"])

    def test_stopping_either_program_resets_both_ends(self) -> None:
        for side in ["server", "client"]:
            with self.subTest(side):
                programs = self.start_pair()
                ends = self.open_connection()
                self.assertEqual(programs[side].stop(), 0)
                for end in ends.values():
                    self.assert_cut(end)
                for program in programs.values():
                    program.stop()

    def test_a_killed_program_leaves_its_own_end_reset(self) -> None:
        programs = self.start_pair()
        ends = self.open_connection()
        for side, program in programs.items():
            program.close()
            self.assert_cut(ends[side])

    def test_a_connection_that_is_never_made_is_no_empty_answer(self) -> None:
        self.start_pair("unknown")
        with self.assertRaises(ConnectionResetError):
            self.dial(self.port).recv(1)

    def test_a_whole_answer_ends_in_order(self) -> None:
        self.start_pair()
        ends = self.open_connection()
        answer = self.work.sample(8 << 20).read_bytes()
        ends["client"].shutdown(socket.SHUT_WR)
        with ThreadPoolExecutor(1) as thread:
            received = thread.submit(read_to_end, ends["client"])
            ends["server"].sendall(answer)
            ends["server"].close()
            self.assertTrue(received.result() == answer)


class Piped(CutStreamCase):
    def listen(self) -> Process:
        listener = self.warren("bob", "listen", "pipe", stdin=subprocess.PIPE)
        until(lambda: "Listening" in listener.errors(), "it listens")
        assert listener.popen.stdin
        listener.popen.stdin.write(b"part\n")
        return listener

    def test_stopping_either_end_in_mid_stream_fails_both(self) -> None:
        for stopped in [0, 1]:
            ends = [self.listen(), self.warren("ann", "connect", self.id_of("bob"), "pipe",
                                               stdin=subprocess.PIPE)]
            self.assertEqual(ends[1].line(), "part")
            ends[stopped].stop()
            self.assertEqual([end.wait() for end in ends], [1, 1])

    def test_stopping_a_listener_that_has_no_caller_is_no_failure(self) -> None:
        self.assertEqual(self.listen().stop(signal.SIGHUP), 0)

    def test_output_that_is_a_connection_is_reset_unless_it_is_whole(self) -> None:
        for whole in [True, False]:
            listener = self.listen()
            with self.dial(self.server.getsockname()[1]) as output:
                caller = subprocess.Popen(
                    [BIN / "warren", "connect", self.id_of("bob"), "pipe"], env=self.work.env,
                    stdin=subprocess.DEVNULL, stdout=output.fileno(), stderr=subprocess.DEVNULL)
            self.addCleanup(caller.kill)
            reader = self.accept()
            self.assertEqual(reader.recv(5), b"part\n")
            if whole:
                assert listener.popen.stdin
                listener.popen.stdin.close()
                self.assertEqual(read_to_end(reader), b"")
            else:
                listener.stop()
                self.assert_cut(reader)
            self.assertEqual((listener.wait(), caller.wait(PATIENCE)), (0, 0) if whole else (1, 1))
