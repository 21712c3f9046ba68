"""The contacts that release 0.2 stored."""

import json
import shutil
from pathlib import Path

from cli.case import LoopbackCase

SAMPLES = Path(__file__).resolve().parents[1] / "fixtures/0.2/public"


class StoredContacts(LoopbackCase):
    def test_they_open_whole(self) -> None:
        shutil.copytree(SAMPLES, self.work.path, dirs_exist_ok=True)
        self.work.env.update(WARREN_NETWORK="fixtures", WARREN_DIFFICULTY="0")
        lines = self.warren("ann", "contacts", "--json").output().splitlines()
        self.assertEqual([json.loads(line) for line in lines], [
            {"name": "büro", "peer": "cv22dzkm5efkkjgp4gu75yuiozoghintcek5uc2v", "public": False},
            {"name": "Router", "peer": self.id_of("router"), "public": True}])
