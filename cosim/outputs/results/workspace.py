"""The locked `.unfinished` folder in which results are written, and from which they are moved in when whole."""

import shutil
import weakref
from contextlib import suppress
from pathlib import Path
from typing import Any

from cosim.core.faults import refusal
from cosim.outputs.results.ownership import REPLACED, SUMMARY, UNFINISHED, own_files, own_summary, refuse_if_in_the_way

CHECKPOINT = "checkpoint"
STAGED = "results"
_LOCK = "lock"
_NAMES = (_LOCK, STAGED, CHECKPOINT, f".{CHECKPOINT}.unfinished", REPLACED, "copy")
_WORTH_KEEPING = (CHECKPOINT, REPLACED, f"{STAGED}/{SUMMARY}")


class Workspace:
    """The sole right to write in `target`, until `release` is called, this object is dropped or its process ends."""

    def __init__(self, target: Path) -> None:
        import filelock

        self.target = target
        self.scratch = target.resolve() / UNFINISHED
        self.staged = self.scratch / STAGED
        if self.scratch.exists() and not _is_workspace(self.scratch):
            raise refusal(target, f"cosim did not write the {UNFINISHED} here; move it, or name another folder")
        is_new = not target.exists()
        self.scratch.mkdir(parents=True, exist_ok=True)
        lock = filelock.FileLock(self.scratch / _LOCK, thread_local=False)
        try:
            lock.acquire(blocking=False)
        except filelock.Timeout:
            raise refusal(target, "another run is writing here; wait for it, or name another folder") from None
        self.release = weakref.finalize(self, _leave, self.scratch, lock, is_new)

    def recover(self) -> None:
        """Move in whole results that were stopped at that last step, and clear away any that are not whole."""
        if own_summary(self.staged / SUMMARY):
            self.move_in()
        shutil.rmtree(self.staged, ignore_errors=True)

    def retire(self) -> None:
        """The target's results no longer count as finished, but their files are still known to be ours."""
        if own_summary(self.target / SUMMARY):
            (self.target / SUMMARY).replace(self.scratch / REPLACED)

    def clear(self) -> None:
        """Delete the target's results."""
        self.retire()
        for name in own_files(self.target):
            (self.target / name).unlink(missing_ok=True)
        (self.scratch / REPLACED).unlink(missing_ok=True)

    def move_in(self) -> None:
        """The summary goes first and comes last, as it marks a whole folder. If cut short, this can be repeated."""
        new = own_files(self.staged)
        waiting = [name for name in [*new, SUMMARY] if (self.staged / name).exists()]
        refuse_if_in_the_way(self.target, waiting)
        self.retire()
        for name in set(own_files(self.target)).difference(new):
            (self.target / name).unlink(missing_ok=True)
        for name in waiting:
            (self.target / name).parent.mkdir(exist_ok=True)
            (self.staged / name).replace(self.target / name)
        for name in (REPLACED, CHECKPOINT):
            (self.scratch / name).unlink(missing_ok=True)


def was_begun(target: Path) -> bool:
    """Whether cosim began to write in this folder, and has not finished."""
    scratch = target / UNFINISHED
    return _is_workspace(scratch) and any(scratch.iterdir())


def _is_workspace(scratch: Path) -> bool:
    return scratch.is_dir() and all(entry.name in _NAMES or entry.suffix == ".part" for entry in scratch.iterdir())


def _leave(scratch: Path, lock: Any, with_parent: bool) -> None:
    """The lock goes last, so that nothing of the next writer's is swept away."""
    if any((scratch / name).exists() for name in _WORTH_KEEPING):
        lock.release()
        return
    shutil.rmtree(scratch / STAGED, ignore_errors=True)
    with suppress(OSError):
        for entry in sorted(scratch.iterdir(), key=lambda entry: entry.name == _LOCK):
            entry.unlink()
    lock.release()
    with suppress(OSError):
        scratch.rmdir()
        if with_parent:
            scratch.parent.rmdir()
