"""Variants of one case, each run over some seeds, into a folder that can be taken up again."""

import hashlib
import json
import re
import shutil
import tempfile
import weakref
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from cosim.case.load import Case, Origin
from cosim.coordinator import run
from cosim.faults import Findings, refusal
from cosim.results.inputs import fingerprints
from cosim.results.results import Results
from cosim.results.staging import SUMMARY
from cosim.results.writing import write_atomically
from cosim.studies.executor import Executor

MAX_RUNS = 10_000
MANIFEST = "study.json"


@dataclass(frozen=True)
class Job:
    origin: Origin
    changes: Mapping[str, object]  # what sets it apart, the seed included
    folder: Path


class StudyFolder:
    """`study.json` says which case each run under `runs/` is of. Without a target, the folder is temporary."""

    def __init__(self, target: str | PathLike[str] | None, overwrite: bool) -> None:
        self.path = Path(tempfile.mkdtemp(prefix="cosim-study-") if target is None else target)
        if target is None:
            weakref.finalize(self, shutil.rmtree, self.path, ignore_errors=True)
        self.known: dict[str, str] = {}  # each run's folder name to its case's fingerprint
        if self.path.exists() and not (self.path.is_dir() and not any(self.path.iterdir())):
            try:
                self.known = dict(json.loads((self.path / MANIFEST).read_text("utf-8"))["runs"])
            except (OSError, ValueError, KeyError, TypeError):
                mend = "name a new or empty folder"
                raise refusal(self.path, f"this exists and holds no study, so it is left alone; {mend}") from None
        self._overwrite = overwrite

    def claim(self, wanted: dict[str, str]) -> None:
        """Refuse to go on beside finished runs of another case, unless they may be overwritten."""
        finished = {name for name in self.known if (self.path / "runs" / name / SUMMARY).exists()}
        stale = {name for name in finished if self.known[name] != wanted.get(name, self.known[name])}
        if stale and not self._overwrite:
            mend = "name another folder, or ask for --overwrite"
            raise refusal(self.path, f"its run {min(stale)} is of a case or of input files that have changed; {mend}")
        try:
            self.path.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise refusal(self.path, f"results cannot be written here ({error.strerror})") from None
        (self.path / SUMMARY).unlink(missing_ok=True)  # which marks a finished study
        for name in wanted.keys() & self.known.keys() if self._overwrite else ():
            shutil.rmtree(self.path / "runs" / name, ignore_errors=True)
        self.known |= wanted
        write_atomically(self.path / MANIFEST, json.dumps({"runs": self.known}, indent=2))


def run_variants(
    case: Case,
    variants: Sequence[Mapping[str, object]],
    seeds: int,
    folder: StudyFolder,
    *,
    workers: int | None,
    progress: bool,
) -> pd.DataFrame:
    """One row per run, in order. Every variant is checked before any is run."""
    from tqdm import tqdm

    if not isinstance(case, Case):
        raise TypeError("a study takes a Case; read one with cosim.load_case")
    if not 1 <= seeds * len(variants) <= MAX_RUNS or seeds < 1:
        raise refusal("seeds", f"a study has from 1 to {MAX_RUNS:,} runs, and this has {seeds * len(variants):,}")
    jobs, wanted, findings = [], {}, Findings()
    for variant in variants:
        with findings.collecting():
            changed = case._with(variant)
            mark = _fingerprint(changed)
            for seed in range(changed.settings.seed, changed.settings.seed + seeds):
                changes = {"controller.name": changed.settings.controller.name, **variant, "seed": seed}
                jobs.append(Job(case._origin, changes, folder.path.resolve() / "runs" / _name(changes)))
                wanted[jobs[-1].folder.name] = mark
    findings.raise_faults()
    if len(wanted) < len(jobs):
        raise refusal("runs", "two of them are the same; list each value once")
    folder.claim(wanted)
    rows: dict[int, dict[str, Any]] = {}
    with Executor(len(jobs), workers) as executor, tqdm(total=len(jobs), unit="run", disable=not progress) as bar:
        for position, outcome in executor.map(_run, jobs):
            rows[position] = _row(jobs[position], outcome)
            bar.update()
    return pd.DataFrame([rows[position] for position in range(len(jobs))])


def _run(job: Job) -> dict[str, Any]:
    if (job.folder / SUMMARY).exists():
        return Results(job.folder).summary
    return run(job.origin.load(job.changes), out=job.folder, overwrite=True).summary


def _row(job: Job, outcome: dict[str, Any] | Exception) -> dict[str, Any]:
    row = {"controller" if key == "controller.name" else key: value for key, value in job.changes.items()}
    row = {
        key: json.dumps(value, default=str) if isinstance(value, list | dict) else value for key, value in row.items()
    }
    row["folder"] = f"runs/{job.folder.name}"
    if isinstance(outcome, Exception):
        return row | {"error": f"{type(outcome).__name__}: {outcome}"}
    groups = {f"{key}.{part}": value for key in ("activity_percent", "costs") for part, value in outcome[key].items()}
    skipped = ("format_version", "timezone")
    numbers = {k: v for k, v in outcome.items() if isinstance(v, int | float | None) and k not in (*skipped, *row)}
    return row | {"error": None} | numbers | groups


def _name(changes: Mapping[str, object]) -> str:
    """Readable, safe as a file name, and different for different changes."""
    words = "-".join(str(value) for key, value in changes.items() if key != "seed")
    digest = hashlib.sha256(json.dumps(changes, sort_keys=True, default=str).encode()).hexdigest()[:8]
    return f"{re.sub(r'[^A-Za-z0-9_.]+', '-', words).strip('-.')[:60]}-seed{changes['seed']}-{digest}"


def _fingerprint(case: Case) -> str:
    content = [case.settings.model_dump(exclude={"seed"}), fingerprints(case._files)]
    return hashlib.sha256(json.dumps(content, sort_keys=True, default=str).encode()).hexdigest()
