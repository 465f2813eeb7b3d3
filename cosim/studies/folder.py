"""A study's folder, which is locked while the study runs and can be taken up again."""

import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from os import PathLike
from pathlib import Path
from typing import Any, Self

import pandas as pd

from cosim.core.faults import refusal
from cosim.core.plain import plain
from cosim.inputs.case.case import Case
from cosim.outputs.results.ownership import SUMMARY, UNFINISHED, own_summary, read_object, refuse_if_in_the_way
from cosim.outputs.results.staging import refuse_if_foreign, run_files, writing_to
from cosim.outputs.results.temporary import temporary_folder
from cosim.outputs.results.workspace import CHECKPOINT, Workspace
from cosim.outputs.results.writing import as_csv, write_atomically, write_summary
from cosim.studies.scope import Scope, stored_scope

MANIFEST = "study.json"
_MEND = "name another folder, or ask for --overwrite"


class StudyFolder:
    """A context manager, which holds the lock. Without a target, the folder is temporary.

    `study.json` says what the study asks, and which case each run under `runs/` is of.
    """

    def __init__(
        self,
        target: str | PathLike[str] | None,
        overwrite: bool,
        kind: str,
        case: Case,
        tables: Sequence[str] = ("runs", "means"),
        texts: Sequence[str] = (),
    ) -> None:
        if not isinstance(case, Case):
            raise TypeError("a study takes a Case; read one with cosim.load_case")
        self.path = temporary_folder(self) if target is None else Path(target)
        self._subject = [kind, case.fingerprint(seed=False)]
        self._overwrite = overwrite
        self._files = [*(f"{name}.csv" for name in tables), *texts]
        self._scope = Scope()
        self._known: dict[str, str] = {}  # each run's folder name to its case's fingerprint
        self._claimed: set[str] = set()

    def __enter__(self) -> Self:
        with writing_to(self.path):
            self._manifest()  # before the lock, so that a folder of the user's is not touched
            self._workspace = Workspace(self.path)
        return self

    def __exit__(self, *_: object) -> None:
        self._workspace.release()
        del self._workspace  # a lock cannot be pickled with the study that keeps this folder alive

    def admit(self, scope: Scope) -> None:
        """Refuse to take the place of another study or of a run, unless it may be overwritten."""
        self._scope = scope
        if (self._workspace.scratch / CHECKPOINT).exists():
            raise refusal(self.path, "this holds an unfinished run; name another folder")
        self._workspace.recover()
        manifest = self._manifest()
        self._known = dict(manifest.get("runs", {}))
        if manifest and not self._overwrite and (other := self._rival(manifest)):
            raise refusal(self.path, f"this holds results of {other}; {_MEND}")
        refuse_if_in_the_way(self.path, [*self._files, SUMMARY])

    def claim(self, wanted: dict[str, str]) -> None:
        """Make way for these runs. Finished runs of another case are refused, unless they may be overwritten."""
        places = {name: self.path / "runs" / name for name in wanted.keys() - self._claimed}
        if (self.path / "runs").is_file():
            refuse_if_in_the_way(self.path, ["runs"])
        for name, place in sorted(places.items()):
            self._check_run(place, changed=self._known.get(name) != wanted[name])
        with writing_to(self.path):
            self._workspace.clear()  # the summary marks a finished study
            for place in places.values():
                if self._overwrite or own_summary(place / SUMMARY).get("failed"):
                    _start_anew(place)
            self._claimed |= wanted.keys()
            self._known |= wanted
            manifest = {"subject": self._subject, "scope": plain(asdict(self._scope)), "runs": self._known}
            write_atomically(self.path / MANIFEST, json.dumps(manifest, indent=2))

    def finish(
        self, summary: dict[str, Any], tables: Mapping[str, pd.DataFrame], texts: Mapping[str, str] | None = None
    ) -> dict[str, Any]:
        """Write the tables, then any other files by their whole names, and last the summary."""
        staged = self._workspace.staged
        staged.mkdir()
        texts = texts or {}
        for name, table in tables.items():
            write_atomically(staged / f"{name}.csv", as_csv(table))
        for name, text in texts.items():
            write_atomically(staged / name, text)
        summary = write_summary(staged, summary | {"files": [*(f"{name}.csv" for name in tables), *texts]})
        self._workspace.move_in()
        return summary

    def _manifest(self) -> dict[str, Any]:
        """Empty if the folder is new or empty. Any other folder without one is refused."""
        drafts = (UNFINISHED, f".{MANIFEST}.unfinished")
        if not self.path.exists() or (self.path.is_dir() and all(each.name in drafts for each in self.path.iterdir())):
            return {}
        manifest = read_object(self.path / MANIFEST)
        match manifest:
            case {"subject": [str(), str(fingerprint)], "runs": dict()} if re.fullmatch("[0-9a-f]{64}", fingerprint):
                return manifest
        raise refusal(self.path, "this exists and holds no study, so it is left alone; name a new or empty folder")

    def _rival(self, manifest: dict[str, Any]) -> str | None:
        """What would be lost by going on here, in words."""
        summary = own_summary(self.path / SUMMARY)
        if summary and summary.get("study", "site") == "site":
            return "a run or a design"
        if manifest["subject"][0] != self._subject[0]:
            return "another kind of study"
        if manifest["subject"] != self._subject:
            return "a case or input files that have changed"
        stored = stored_scope(self.path, manifest, summary)
        if not summary and not stored.shortfall(self._scope):  # it has no tables yet, so it may be cut down
            return None
        shortfall = self._scope.shortfall(stored)
        return shortfall and f"another study, {shortfall}"

    def _check_run(self, place: Path, *, changed: bool) -> None:
        refuse_if_foreign(place)
        if place.exists():
            refuse_if_in_the_way(place, [*run_files(csv=False), SUMMARY])
        if changed and not self._overwrite and (place / SUMMARY).exists():
            raise refusal(self.path, f"its run {place.name} is of a case or of input files that have changed; {_MEND}")


def _start_anew(place: Path) -> None:
    """The run's old files stay until its new ones replace them."""
    if place.exists():
        workspace = Workspace(place)
        try:
            workspace.recover()
            workspace.retire()
            (workspace.scratch / CHECKPOINT).unlink(missing_ok=True)
        finally:
            workspace.release()
