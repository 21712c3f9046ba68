import re
import socket
import urllib.error
import urllib.request
from pathlib import Path

from cli.case import LoopbackCase
from support.programs import BIN, free_port, until

ROOT = Path(__file__).resolve().parents[2]


def fetch(port: int, path: str, **headers: str) -> str:
    request = urllib.request.Request(f"http://127.0.0.1:{port}{path}", headers=headers)
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request) as response:
        return str(response.read().decode())


class Operating(LoopbackCase):
    def test_metrics_and_status_show_peers_homes_circuits_and_drops(self) -> None:
        port = free_port()
        founder = self.warren("founder", "node", f"--metrics=127.0.0.1:{port}", "--log=info")
        self.work.env["WARREN_BOOTSTRAP"] = address = founder.line()
        bob = self.warren("bob", "node", "--light").line()
        self.warren("ann", "ping", bob, "--count=1000", "--strategy=relay-only").line()
        self.warren("cat", "ping", self.id_of("founder"), "--count=1000").line()
        with socket.socket(type=socket.SOCK_DGRAM) as junk:
            junk.sendto(b"junk", ("127.0.0.1", int(address.split(":")[1])))
        until(lambda: 'cause="malformed"} 1\n' in fetch(port, "/metrics"), "the junk is counted")

        lines = fetch(port, "/metrics").splitlines()
        samples = dict(line.split() for line in lines if not line.startswith("#"))
        self.assertEqual(samples["warren_circuits"], "1")
        self.assertEqual(samples['warren_sessions{path="direct"}'], "1")
        for name in samples:
            self.assertRegex("\n".join(lines), rf"# TYPE {name.split('{')[0]} (gauge|counter)")
        self.assertRegex(fetch(port, "/status"), rf"peer +{self.id_of('cat')} direct 127")
        self.assertIn("info: founding a network", founder.errors())
        for path, host, status in [("/none", "localhost", 404), ("/status", "example.org", 400)]:
            with self.assertRaises(urllib.error.HTTPError) as caught:
                fetch(port, path, Host=host)
            self.assertEqual(caught.exception.code, status)
            caught.exception.close()

        idle = [socket.create_connection(("127.0.0.1", port)) for _ in range(17)]
        for connection in idle:
            self.addCleanup(connection.close)
        self.assertEqual(idle[16].recv(1), b"")
        idle[15].sendall(b"GET /status HTTP/1.0\r\n\r\n")
        self.assertEqual(idle[15].recv(12), b"HTTP/1.1 200")
        self.assertEqual(founder.stop(), 0)
        self.assert_fails(self.warren("ann", "node", "--metrics=0.0.0.0:9870"), 2, "loopback")

    def test_nothing_is_logged_unless_asked(self) -> None:
        founder = self.found_network()
        self.assertEqual(founder.stop(), 0)
        self.assertEqual(founder.errors(), "")

    def test_an_id_may_be_pasted_in_groups_or_across_lines(self) -> None:
        self.found_network()
        own = self.id_of("founder")
        pasted = f"\u00a0{own[:10].upper()} {own[10:30]}\r\n\t{own[30:]}\u200b"
        self.assertIn(b"direct", self.warren("ann", "ping", pasted, "--count=1").output())

    def test_files_one_byte_too_large_are_refused(self) -> None:
        file = self.work.fresh("file")
        for flag, start, most in [("--config", "#", 1 << 20), ("--network-secret-file", "s", 4096)]:
            file.write_text(start * most)
            self.id_of("me", flag, file)
            file.write_text(start * (most + 1))
            self.assert_fails(self.warren("me", "id", flag, file), 2, file.name)

    def help_of(self, *command: str) -> str:
        return self.work.start(BIN / "warren", *command, "--help").output().decode()

    def complete(self, *words: str) -> list[str]:
        script = ('. "$0"; COMP_WORDS=("$@"); COMP_CWORD=$(($# - 1)); _warren "$1"; '
                  'echo "${COMPREPLY[@]}"')
        return self.work.start("bash", "-c", script, ROOT / "packaging/warren.bash", BIN / "warren",
                               *words).output().decode().split()

    def test_the_manuals_and_the_completion_know_every_command_and_flag(self) -> None:
        commands = [[name] for name in self.complete("")]
        commands += [[*outer, name] for outer in commands for name in self.complete(*outer, "")]
        self.assertIn(["friend", "add"], commands)
        self.assertEqual(self.complete("--json", "ping", "--wait"), ["--wait-direct"])
        flags = {flag for command in [["--json"], *commands]
                 for flag in re.findall(r"--[a-z][a-z-]+", self.help_of(*command))}
        for manual in ["packaging/warren.1", "docs/cli.md"]:
            text = (ROOT / manual).read_text().replace("\\-", "-")
            for word in [*flags, *map(" ".join, commands)]:
                self.assertIn(word, text, manual)
