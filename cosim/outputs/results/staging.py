"""Results are written aside and moved in when whole, so a failed run costs nothing that was there."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import Self

from cosim.core.faults import refusal
from cosim.outputs.results import temporary
from cosim.outputs.results.ownership import SUMMARY, UNFINISHED, own_summary, refuse_if_in_the_way
from cosim.outputs.results.workspace import CHECKPOINT, STAGED, Workspace, was_begun

_TABLES = (
    "vehicles",
    "requests",
    "stations",
    "buses",
    "branches",
    "regions",
    "solves",
    "violations",
    "steps",
    "moves",
    "phases",
    "taps",
    "capacitors",
    "transformers",
    "bills",
)


class Staging:
    """`path` takes the results, and `scratch` whatever else the run needs. `files` are those known to be coming.

    With no target, the results stay in a temporary folder for as long as this object lives. If it is dropped
    before `commit`, only a run that is whole or has a checkpoint is kept.
    """

    def __init__(
        self, target: str | PathLike[str] | None, overwrite: bool, files: Sequence[str] = (), *, resume: bool = False
    ) -> None:
        self._workspace: Workspace | None = None
        with writing_to(target):
            if target is None:
                self.scratch = temporary.temporary_folder(self)
            else:
                self._workspace = _claim(Path(target), overwrite, files, resume)
                self.scratch = self._workspace.scratch
            self.path = self.scratch / STAGED
            self.path.mkdir()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, failure: object, *_: object) -> None:
        if failure is not None:
            self.discard()

    def commit(self) -> Path:
        if self._workspace is None:
            return self.path
        try:
            self._workspace.move_in()
        finally:
            self._workspace.release()
        return self._workspace.target

    def discard(self) -> None:
        if self._workspace is None:
            temporary.remove(self.scratch)
        else:
            self._workspace.release()


def run_files(csv: bool) -> list[str]:
    """What a run writes at the top of its folder."""
    suffixes = ("parquet", "csv") if csv else ("parquet",)
    return ["case.toml", *(f"{table}.{suffix}" for table in _TABLES for suffix in suffixes)]


@contextmanager
def writing_to(target: object) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise refusal(target, f"results cannot be written here ({error.strerror}); choose another folder") from None


def is_vacant(target: Path) -> bool:
    return not target.exists() or (target.is_dir() and all(entry.name == UNFINISHED for entry in target.iterdir()))


def refuse_if_foreign(target: Path) -> None:
    if not (is_vacant(target) or own_summary(target / SUMMARY) or was_begun(target)):
        raise refusal(target, "this exists and holds no results, so it is left alone; name a new or empty folder")


def recover(target: Path) -> None:
    """Finish moving in whole results whose run was stopped at that last step."""
    if own_summary(target / UNFINISHED / STAGED / SUMMARY):
        workspace = Workspace(target)
        try:
            workspace.recover()
        finally:
            workspace.release()


def _claim(target: Path, overwrite: bool, files: Sequence[str], resume: bool) -> Workspace:
    refuse_if_foreign(target)
    workspace = Workspace(target)
    try:
        workspace.recover()
        if not overwrite and own_summary(target / SUMMARY):
            raise refusal(target, "this already holds results; name another folder, or ask for --overwrite")
        if not own_summary(target / SUMMARY) and (target / "study.json").exists():
            raise refusal(target, "this holds an unfinished study; repeat its command, or name another folder")
        refuse_if_in_the_way(target, [*files, SUMMARY])
        if (workspace.scratch / CHECKPOINT).exists() and not resume:
            if not overwrite:
                raise refusal(target, "this holds an unfinished run; go on with --resume, or anew with --overwrite")
            (workspace.scratch / CHECKPOINT).unlink()
    except BaseException:
        workspace.release()
        raise
    return workspace
