"""Variants of one case, each run over some seeds, into a folder that can be taken up again."""

import hashlib
import json
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import zip_longest
from pathlib import Path
from typing import Any

import pandas as pd

from cosim.control import plugins
from cosim.core.faults import Diagnostics, InputError, describe_failure, refusal
from cosim.inputs.case.case import Case, Origin
from cosim.inputs.case.load import load
from cosim.outputs.results.ownership import SUMMARY
from cosim.outputs.results.results import Results
from cosim.outputs.results.staging import Staging
from cosim.outputs.results.writing import write_atomically
from cosim.running import run
from cosim.studies.executor import Executor
from cosim.studies.fairness import Terms, unlike
from cosim.studies.folder import StudyFolder
from cosim.studies.scope import Scope

MAX_RUNS = 10_000


@dataclass(frozen=True)
class Job:
    origin: Origin
    changes: Mapping[str, object]  # what sets it apart, the seed included
    fingerprint: str  # of its case, whatever the seed
    folder: Path
    terms: Terms

    def load(self) -> Case:
        case = load(self.origin.changed(self.changes))
        if case.fingerprint(seed=False) != self.fingerprint:
            raise refusal(self.origin.path, "the case or an input file changed while the study ran")
        return case


def with_controllers(case: Case, controllers: plugins.Choice | Sequence[plugins.Choice]) -> tuple[Case, list[str]]:
    """The case, able to run each of these; and their names."""
    if not isinstance(case, Case):
        raise TypeError("a study takes a Case; read one with cosim.load_case")
    listed = isinstance(controllers, Iterable) and not isinstance(controllers, str)
    recipes = plugins.find_all(controllers if listed else [controllers], case.origin.controllers)  # type: ignore[arg-type, list-item]
    return replace(case, origin=case.origin.offering(recipes)), [recipe.name for recipe in recipes]


def plan_runs(
    case: Case, variants: Sequence[Mapping[str, object]], seeds: int, folder: StudyFolder, names: Sequence[str] = ()
) -> list[Job]:
    """Every variant is checked before any is run. `names` begin their folders' names, in place of their values."""
    if not 1 <= seeds * len(variants) <= MAX_RUNS:
        raise refusal("seeds", f"a study has from 1 to {MAX_RUNS:,} runs, and this has {seeds * len(variants):,}")
    jobs = []
    diagnostics = Diagnostics()
    for variant, name in zip_longest(variants, names):
        with diagnostics.collecting():
            changed = load(case.origin.changed(variant))
            fingerprint = changed.fingerprint(seed=False)
            origin = case.origin.offering(changed.origin.controllers)
            terms = Terms.of(changed)
            for seed in range(changed.settings.seed, changed.settings.seed + seeds):
                changes = {"controller.name": None, **variant, "seed": seed} | {
                    "controller.name": changed.controller.name
                }
                place = folder.path.resolve() / "runs" / _name(changes, name)
                jobs.append(Job(origin, changes, fingerprint, place, terms))
    diagnostics.raise_faults()
    if len({job.folder for job in jobs}) < len(jobs):
        raise refusal("runs", "two of them are the same; list each value once")
    return jobs


def run_variants(
    case: Case,
    variants: Sequence[Mapping[str, object]],
    seeds: int,
    folder: StudyFolder,
    *,
    workers: int | None,
    scheduler: str | None,
    progress: bool,
) -> tuple[pd.DataFrame, list[str]]:
    """A row for each run, and warnings where the variants are not like for like."""
    with Executor(seeds * len(variants), workers, scheduler) as executor:
        jobs = plan_runs(case, variants, seeds, folder)
        folder.admit(Scope(values={"runs": [job.folder.name for job in jobs]}))
        runs = run_jobs(jobs, folder, executor, progress)
    varied = [key for key in dict.fromkeys(key for each in variants for key in each) if key != "seed"]
    names = [_title(job.changes, varied) for job in jobs]
    return runs, unlike(runs, names, [job.terms for job in jobs], varied)


def run_jobs(jobs: list[Job], folder: StudyFolder, executor: Executor, progress: bool) -> pd.DataFrame:
    """One row per job, in order."""
    from tqdm import tqdm

    folder.claim({job.folder.name: job.fingerprint for job in jobs})
    outcomes: dict[int, dict[str, Any] | Exception] = {
        at: Results(job.folder).summary for at, job in enumerate(jobs) if (job.folder / SUMMARY).exists()
    }
    left = [at for at in range(len(jobs)) if at not in outcomes]
    wanted = [jobs[at] for at in left]
    finishing = _remotely(wanted, executor) if executor.remote else executor.map(_run, wanted)
    for position, outcome in tqdm(finishing, initial=len(outcomes), total=len(jobs), unit="run", disable=not progress):
        outcomes[left[position]] = outcome
    return pd.DataFrame([_row(job, outcomes[at]) for at, job in enumerate(jobs)])


def _run(job: Job) -> dict[str, Any]:
    return run(job.load(), out=job.folder, overwrite=True, resume=True).summary


def _remotely(jobs: list[Job], executor: Executor) -> Iterator[tuple[int, dict[str, Any] | Exception]]:
    """Each case is read here and travels whole, and its results' files travel back."""
    for position, files in executor.map(_run_away, map(_packed, jobs)):
        if isinstance(files, Exception):
            yield position, files
            continue
        with Staging(jobs[position].folder, overwrite=True) as staging:
            for name, data in files.items():
                if not (path := staging.path / name).resolve().is_relative_to(staging.path.resolve()):
                    raise RuntimeError(f"a worker sent back a file called {name}")
                path.parent.mkdir(exist_ok=True)
                write_atomically(path, data)
            place = staging.commit()
        yield position, Results(place).summary


def _packed(job: Job) -> Case | InputError:
    try:
        return replace(job.load(), origin=Origin(Path(), {}, None))
    except InputError as error:
        return error


def _run_away(case: Case | InputError) -> dict[str, bytes]:
    if isinstance(case, InputError):
        raise case
    results = run(case)
    return {name: (results.path / name).read_bytes() for name in [*results.summary["files"], SUMMARY]}


def _row(job: Job, outcome: dict[str, Any] | Exception) -> dict[str, Any]:
    row = {"controller" if key == "controller.name" else key: value for key, value in job.changes.items()}
    row = {
        key: json.dumps(value, default=str) if isinstance(value, list | dict) else value for key, value in row.items()
    }
    row["folder"] = f"runs/{job.folder.name}"
    if isinstance(outcome, Exception):
        return row | {"error": describe_failure(outcome)}
    if failure := outcome.get("failed"):
        return row | {"error": failure}
    groups = {f"{key}.{part}": value for key in ("activity_percent", "costs") for part, value in outcome[key].items()}
    skipped = ("format_version", "timezone", "failed", "rate")
    numbers = {k: v for k, v in outcome.items() if isinstance(v, int | float | None) and k not in (*skipped, *row)}
    return row | {"error": None} | numbers | groups | job.terms.corrected(outcome)


def _title(changes: Mapping[str, object], keys: Sequence[str]) -> str:
    return ", ".join(
        str(changes[key]) if key == "controller.name" else f"{key} = {changes[key]}" for key in keys if key in changes
    )


def _name(changes: Mapping[str, object], words: str | None) -> str:
    """Readable, safe as a file name, and different for different changes."""
    words = words or "-".join(
        str(value) for key, value in changes.items() if key != "seed" and not isinstance(value, list)
    )
    digest = hashlib.sha256(json.dumps(changes, sort_keys=True, default=str).encode()).hexdigest()[:8]
    return f"{re.sub(r'[^A-Za-z0-9_.]+', '-', words).strip('-.')[:60]}-seed{changes['seed']}-{digest}"
