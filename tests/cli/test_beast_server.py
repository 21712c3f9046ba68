from cli.case import LoopbackCase
from support.programs import BIN


class BeastServer(LoopbackCase):
    def test_curl_gets_the_page_through_a_forwarded_port(self) -> None:
        program = BIN / "beast_server"
        self.assertTrue(program.exists(), "it needs Boost's headers, which ./dev test installs")
        # The example has the default difficulty.
        del self.work.env["WARREN_DIFFICULTY"]
        self.found_network()
        server = self.work.start(program, "127.0.0.1:0", self.work.env["WARREN_BOOTSTRAP"])
        page = f"<!doctype html><title>Warren</title><p>Hello, {self.id_of('visitor')}</p>\n"
        near = self.warren("visitor", "forward", "127.0.0.1:0", server.line(), "http").line()

        curls = [self.work.start("curl", "-sS", "--write-out", "%{http_code} %{num_connects}\n",
                                 f"http://{near}/", f"http://{near}/missing") for _ in range(4)]
        for curl in curls:
            # The second request makes no new connection.
            self.assertEqual(curl.output().decode(), f"{page}200 1\n404 0\n")
        self.assertEqual(server.stop(), 0, server.errors())
