"""The first release, taken from git, for ratios against it. It runs on this environment's libraries."""

import subprocess
import sys
import tarfile
from io import BytesIO
from pathlib import Path

from measure import Usage, measure

COMMIT = "039c210"
PROJECT = Path(__file__).parent.parent


class Release:
    def __init__(self, folder: Path) -> None:
        self.folder = folder / COMMIT
        archive = subprocess.run(["git", "archive", COMMIT], cwd=PROJECT, check=True, capture_output=True).stdout
        with tarfile.open(fileobj=BytesIO(archive)) as files:
            files.extractall(self.folder, filter="data")

    def cosim(self, *words: object) -> Usage:
        return measure(sys.executable, "-m", "cosim", *words, cwd=self.folder, env={"PYTHONPATH": str(self.folder)})
