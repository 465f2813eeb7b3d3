"""Results are written beside their folder and moved in when whole, so a failed run costs nothing that was there."""

import json
import shutil
import tempfile
import uuid
import weakref
from os import PathLike
from pathlib import Path

from cosim.faults import refusal

SUMMARY = "summary.json"


class Staging:
    """With no target, the results stay in a temporary folder for as long as this object lives."""

    def __init__(self, target: str | PathLike[str] | None, overwrite: bool) -> None:
        self.target = None if target is None else Path(target)
        self._overwrite = overwrite
        try:
            self._check()
            parent = Path(tempfile.gettempdir()) if self.target is None else self.target.resolve().parent
            self.path = parent / f".cosim-unfinished-{uuid.uuid4().hex[:12]}"
            self.path.mkdir(parents=True, mode=0o700 if self.target is None else 0o777)
        except OSError as error:
            raise refusal(target, f"results cannot be written here ({error.strerror}); choose another folder") from None
        self.discard = weakref.finalize(self, shutil.rmtree, self.path, ignore_errors=True)

    def commit(self) -> Path:
        if self.target is None:
            return self.path
        self._check()
        if not self.target.exists():
            self.path.rename(self.target.resolve())
            return self.target
        # Only what a run wrote is replaced. The summary goes first and comes last, as it marks a whole folder.
        for name in [SUMMARY, *own_files(self.target)]:
            (self.target / name).unlink(missing_ok=True)
        for name in [*own_files(self.path), SUMMARY]:
            (self.target / name).parent.mkdir(exist_ok=True)
            shutil.move(self.path / name, self.target / name)
        self.discard()
        return self.target

    def _check(self) -> None:
        target = self.target
        if target is None or not target.exists() or (target.is_dir() and not any(target.iterdir())):
            return
        if not own_files(target):
            raise refusal(target, "this exists and holds no results, so it is left alone; name a new or empty folder")
        if not self._overwrite:
            raise refusal(target, "this already holds results; name another folder, or ask for --overwrite")


def own_files(folder: Path) -> list[str]:
    """The files that the folder's summary says were written with it."""
    try:
        names = json.loads((folder / SUMMARY).read_text("utf-8"))["files"]
        return [name for name in names if (folder / name).resolve().is_relative_to(folder.resolve())]
    except (OSError, ValueError, KeyError, TypeError):
        return []
