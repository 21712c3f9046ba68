import signal

from lab.case import LabCase


class Mail(LabCase):
    def test_crosses_two_nats_and_a_kill_of_every_holder(self) -> None:
        lab = self.make_lab(routers=0)
        hosts = [(lab.add("public"), lab.fresh("state")) for _ in range(5)]

        def start_holders() -> None:
            for host, state in hosts:
                lab.nodes.append(host.warren("node", state=state))
                lab.env.setdefault("WARREN_BOOTSTRAP", lab.nodes[-1].line())

        start_holders()
        alice, bob, bobs_state = lab.add("port-restricted"), lab.add("symmetric"), lab.fresh("bob")
        bob.warren("mail", "read", state=bobs_state).output()
        recipient = bob.warren("id", state=bobs_state).line()
        alice.warren("mail", "send", recipient, "are you there?").output()

        for node in lab.nodes:
            node.stop(signal.SIGKILL)
        del lab.env["WARREN_BOOTSTRAP"]
        start_holders()
        reader = bob.warren("mail", "read", "--json", state=bobs_state)
        self.assertEqual(reader.event()["text"], "are you there?")
        self.assertEqual(reader.output(), b"")
        self.assertEqual(bob.warren("mail", "read", state=bobs_state).output(), b"")
