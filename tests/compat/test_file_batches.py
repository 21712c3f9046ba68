"""Transfers of several batches, where the two versions of the file protocol differ most."""

import json

from compat.case import CompatCase, Version, both_ways
from support.programs import digest


class FileBatches(CompatCase):
    @both_ways
    def test_many_files_arrive_and_are_known_again(self, one: Version, other: Version) -> None:
        self.router(one)
        folder = self.work.path / "texts"
        folder.mkdir()
        for number in range(4200):
            (folder / str(number)).write_text(f"line {number}\n" * (number % 50))
        self.receiver(other, "bob", "--from-anyone")
        send = ["send", self.output(other, "bob", "id"), str(folder), "--json"]
        first, again = (json.loads(self.output(one, "ann", *send)) for _ in range(2))
        self.assertEqual((first["reused_bytes"], again["reused_bytes"]), (0, first["bytes"]))
        for path in folder.iterdir():
            self.assertEqual(digest(self.inbox / "texts" / path.name), digest(path))
