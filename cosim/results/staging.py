"""Results are written aside and moved in when whole, so a failed run costs nothing that was there."""

import json
import shutil
import tempfile
import weakref
from collections.abc import Callable
from contextlib import suppress
from os import PathLike
from pathlib import Path
from typing import Any

from cosim.faults import refusal

SUMMARY = "summary.json"
REPORT = "report.html"
UNFINISHED = ".unfinished"
CHECKPOINT = "checkpoint"


class Staging:
    """`path` takes the results, and `scratch` whatever else the run needs.

    With no target, the results stay in a temporary folder for as long as this object lives. If it is dropped
    before `commit`, only a run that has a checkpoint is kept.
    """

    def __init__(self, target: str | PathLike[str] | None, overwrite: bool, *, resume: bool = False) -> None:
        self.target = None if target is None else Path(target)
        self.discard: Callable[[], object]
        try:
            if self.target is None:
                self.scratch = Path(tempfile.mkdtemp(prefix="cosim-"))
                self.discard = weakref.finalize(self, shutil.rmtree, self.scratch, ignore_errors=True)
            else:
                self._claim(self.target, overwrite, resume)
            self.path = self.scratch / "results"
            self.path.mkdir()
        except OSError as error:
            raise refusal(target, f"results cannot be written here ({error.strerror}); choose another folder") from None

    def commit(self) -> Path:
        if self.target is None:
            return self.path
        _move_in(self.path, self.target)
        (self.scratch / CHECKPOINT).unlink(missing_ok=True)
        self.discard()
        return self.target

    def _claim(self, target: Path, overwrite: bool, resume: bool) -> None:
        self.scratch, new = target.resolve() / UNFINISHED, not target.exists()
        recover(target)
        if not new and not (target.is_dir() and all(entry.name == UNFINISHED for entry in target.iterdir())):
            if not own_files(target):
                mend = "name a new or empty folder"
                raise refusal(target, f"this exists and holds no results, so it is left alone; {mend}")
            if not overwrite:
                raise refusal(target, "this already holds results; name another folder, or ask for --overwrite")
        self.scratch.mkdir(parents=True, exist_ok=True)
        lock = _lock(self.scratch)
        if lock is None:
            raise refusal(target, "another run is writing here; wait for it, or name another folder")
        self.discard = weakref.finalize(self, _leave, self.scratch, lock, new)
        if (self.scratch / CHECKPOINT).exists() and not resume:
            if not overwrite:
                self.discard()
                raise refusal(target, "this holds an unfinished run; go on with --resume, or anew with --overwrite")
            (self.scratch / CHECKPOINT).unlink()
        shutil.rmtree(self.scratch / "results", ignore_errors=True)


def recover(target: Path) -> None:
    """Finish moving in whole results whose run was killed at that last step."""
    scratch = target / UNFINISHED
    if (scratch / "results" / SUMMARY).exists() and (lock := _lock(scratch)):
        _move_in(scratch / "results", target)
        (scratch / CHECKPOINT).unlink(missing_ok=True)
        _leave(scratch, lock, False)


def own_files(folder: Path) -> list[str]:
    """The files that the folder's summary says were written with it, and its report."""
    try:
        names = json.loads((folder / SUMMARY).read_text("utf-8"))["files"] + [REPORT] * (folder / REPORT).is_file()
        return [name for name in names if (folder / name).resolve().is_relative_to(folder.resolve())]
    except (OSError, ValueError, KeyError, TypeError):
        return []


def _move_in(staged: Path, target: Path) -> None:
    """Only what a run wrote is replaced. The summary goes first and comes last, as it marks a whole folder."""
    for name in [SUMMARY, *own_files(target)]:
        (target / name).unlink(missing_ok=True)
    for name in [*own_files(staged), SUMMARY]:
        if (staged / name).exists():
            (target / name).parent.mkdir(exist_ok=True)
            (staged / name).replace(target / name)


def _lock(scratch: Path) -> Any:
    """Held until it is released or its process ends; None if another has it."""
    import filelock

    lock = filelock.FileLock(scratch / "lock", thread_local=False)
    try:
        lock.acquire(blocking=False)
    except filelock.Timeout:
        return None
    return lock


def _leave(scratch: Path, lock: Any, with_parent: bool) -> None:
    lock.release()
    if not (scratch / CHECKPOINT).exists():
        shutil.rmtree(scratch, ignore_errors=True)
        with suppress(OSError):
            if with_parent:
                scratch.parent.rmdir()
