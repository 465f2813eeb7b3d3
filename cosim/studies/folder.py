"""A study's folder, which can be taken up again."""

import json
import shutil
import tempfile
import weakref
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from cosim.case.load import Case
from cosim.faults import refusal
from cosim.results.staging import SUMMARY, own_files
from cosim.results.writing import as_csv, write_atomically, write_summary

MANIFEST = "study.json"


class StudyFolder:
    """`study.json` says which case each run under `runs/` is of. Without a target, the folder is temporary."""

    def __init__(self, target: str | PathLike[str] | None, overwrite: bool, kind: str, case: Case) -> None:
        if not isinstance(case, Case):
            raise TypeError("a study takes a Case; read one with cosim.load_case")
        self._subject = [kind, case._fingerprint(seed=False)]
        self.path = Path(tempfile.mkdtemp(prefix="cosim-study-") if target is None else target)
        if target is None:
            weakref.finalize(self, shutil.rmtree, self.path, ignore_errors=True)
        self.known: dict[str, str] = {}  # each run's folder name to its case's fingerprint
        draft = self.path / f".{MANIFEST}.unfinished"
        if self.path.exists() and not (self.path.is_dir() and all(entry == draft for entry in self.path.iterdir())):
            try:
                manifest = json.loads((self.path / MANIFEST).read_text("utf-8"))
                self.known, subject = dict(manifest["runs"]), manifest["subject"]
            except (OSError, ValueError, KeyError, TypeError):
                mend = "name a new or empty folder"
                raise refusal(self.path, f"this exists and holds no study, so it is left alone; {mend}") from None
            if subject != self._subject and not overwrite:
                what = "another kind of study" if subject[0] != kind else "a case or input files that have changed"
                raise refusal(self.path, f"this holds results of {what}; name another folder, or ask for --overwrite")
        self._stale = set(self.known) if overwrite else set()  # to be run again, once

    def claim(self, wanted: dict[str, str]) -> None:
        """Refuse to go on beside finished runs of another case, unless they may be overwritten."""
        finished = {name for name in wanted if (self.path / "runs" / name / SUMMARY).exists()}
        if changed := {name for name in finished - self._stale if self.known.get(name) != wanted[name]}:
            mend = "name another folder, or ask for --overwrite"
            raise refusal(self.path, f"its run {min(changed)} is of a case or of input files that have changed; {mend}")
        try:
            self.path.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise refusal(self.path, f"results cannot be written here ({error.strerror})") from None
        for name in [SUMMARY, *own_files(self.path)]:  # the summary marks a finished study
            (self.path / name).unlink(missing_ok=True)
        for name in wanted.keys() & self._stale:
            (self.path / "runs" / name / SUMMARY).unlink(missing_ok=True)
            shutil.rmtree(self.path / "runs" / name, ignore_errors=True)
        self._stale -= wanted.keys()
        self.known |= wanted
        write_atomically(self.path / MANIFEST, json.dumps({"subject": self._subject, "runs": self.known}, indent=2))

    def finish(self, summary: dict[str, Any], tables: Mapping[str, pd.DataFrame]) -> dict[str, Any]:
        """Write the tables, and last the summary."""
        for name, table in tables.items():
            write_atomically(self.path / f"{name}.csv", as_csv(table))
        return write_summary(self.path, summary | {"files": [f"{name}.csv" for name in tables]})
