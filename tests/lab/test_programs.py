import sys

from lab.case import LabCase
from lab.network import UNPACKED
from support.programs import BIN, Word, until


class RealPrograms(LabCase):
    def setUp(self) -> None:
        self.lab = self.make_lab(routers=3)
        self.client = self.lab.add("port-restricted")
        self.server = self.lab.add("symmetric")
        self.state = self.lab.fresh("state")
        self.sample = self.lab.sample(20 << 20)

    def expose(self, service: str, port: int) -> str:
        until(lambda: f":{port} " in self.server.shell("ss -tln"), "the server listens")
        allowed = self.client.warren("id", state=self.state).line()
        return self.server.warren("expose", service, f"127.0.0.1:{port}", "--allow", allowed).line()

    def test_curl_reaches_a_web_server_and_a_stranger_does_not(self) -> None:
        self.server.start(sys.executable, "-m", "http.server", "--bind=127.0.0.1", "8000",
                          "--directory", self.lab.path)
        peer = self.expose("web", 8000)
        near = self.client.warren("forward", "127.0.0.1:0", peer, "web", state=self.state).line()
        url = f"http://{near}/{self.sample.name}"
        for curl in [self.client.start("curl", "-sSf", url) for _ in range(3)]:
            self.assertTrue(curl.output() == self.sample.read_bytes())
        stranger = self.client.warren("forward", "127.0.0.1:0", peer, "web").line()
        self.assertNotEqual(self.client.start("curl", "-sSf", f"http://{stranger}/").wait(), 0)

    def test_ssh_works_through_a_port_and_as_a_proxy_command(self) -> None:
        key = self.lab.fresh("key")
        self.lab.start("ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", key).output()
        # The server wants a user and a folder of its own, which it gets in a private mount space.
        users = self.lab.fresh("passwd")
        users.write_text("root::0:0::/:/bin/sh\nsshd:x:65534:65534::/:/bin/false\n")
        # From OpenSSH 9.8 on, it runs helpers.
        helpers = "".join(f" -o Sshd{path.name[5:]}Path={path}"
                          for path in UNPACKED.glob("usr/lib/openssh/sshd-*"))
        self.server.start(
            "unshare", "--mount", "sh", "-ec",
            f"mount -t tmpfs none /run; mkdir /run/sshd; mount --bind {users} /etc/passwd; "
            f"exec {UNPACKED}/usr/sbin/sshd -De -f /dev/null -h {key} -o ListenAddress=127.0.0.1 "
            f"-o AuthorizedKeysFile={key}.pub -o StrictModes=no -o PasswordAuthentication=no"
            + helpers)
        peer = self.expose("ssh", 22)
        self.client.warren("forward", "127.0.0.1:2222", peer, "ssh", state=self.state).line()
        ssh: list[Word] = ["ssh", "-F", "/dev/null", "-i", key, "-oStrictHostKeyChecking=no",
                           "-oUserKnownHostsFile=/dev/null", "-oBatchMode=yes"]
        proxy = f"-oProxyCommand={BIN}/warren --state {self.state} connect {peer} ssh"
        for way in ["-p2222", proxy]:
            with self.subTest(way), self.sample.open("rb") as content:
                echoed = self.client.start(*ssh, way, "root@127.0.0.1", "cat", stdin=content)
                self.assertTrue(echoed.output() == self.sample.read_bytes())
