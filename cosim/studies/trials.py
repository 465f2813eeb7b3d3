"""Runs at one fleet size after another, and what stopped each that failed."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from cosim.inputs.case.case import Case
from cosim.outputs.results.results import Results
from cosim.studies.executor import Executor
from cosim.studies.fleet_size import FAILED, largest_passing, shortfall
from cosim.studies.folder import StudyFolder
from cosim.studies.runs import plan_runs, run_jobs
from grids.capacity import COLLAPSE

AT_ITS_RATING = 99.5  # percent
RELIEF = 2.0  # the factor on a rating that is upgraded


@dataclass
class Search:
    """For one controller, with one thing upgraded or none."""

    controller: str
    upgrade: str = ""
    least: int = 1
    limits: dict[int, str] = field(default_factory=dict)  # per size tried: what stopped it, or "" if it passed
    folders: dict[int, list[str]] = field(default_factory=dict)

    def upgraded(self, element: str) -> "Search":
        """Of larger sizes only: what was hosted stays hosted, as nobody has to use the upgrade."""
        return Search(self.controller, element, self.best + 1, {self.best: ""} if self.best else {})

    @property
    def best(self) -> int:
        return max((size for size, limit in self.limits.items() if not limit), default=0)

    @property
    def stopped_at(self) -> int | None:
        """The size that failed next. If none passed, the first at which more than a small fleet's service failed."""
        failed = sorted(size for size in self.limits if size > self.best)
        telling = [size for size in failed if self.best or self.limits[size] != "service"]
        return next(iter(telling + failed), None)


@dataclass
class Trials:
    case: Case
    folder: StudyFolder
    executor: Executor
    seeds: int
    service: float
    end_energy: float
    most: int
    progress: bool
    runs: list[dict[str, Any]] = field(default_factory=list)

    def settle(self, searches: Sequence[Search], starts: Sequence[int]) -> None:
        """The searches take their turns together, so that each round has many runs to share out."""
        active = [
            (search, steps, next(steps))
            for search, start in zip(searches, starts, strict=True)
            for steps in [largest_passing(start, search.least, self.most)]
        ]
        while active:
            self._try([(search, size) for search, _, sizes in active for size in sizes])
            going = []
            for search, steps, _ in active:
                try:
                    going.append((search, steps, steps.send({size: not why for size, why in search.limits.items()})))
                except StopIteration:
                    continue
            active = going

    def binding(self, search: Search) -> list[str]:
        """The lines, transformers and substations that the stations took to their ratings at the size that failed."""
        found: dict[str, float] = {}
        untouched: set[str] = set()  # overloaded by the base load alone
        branches = self.case.system.grid.elements.branches
        kinds = dict(zip(branches.label, np.where(branches.is_transformer, "transformer", "line"), strict=True))
        for folder in search.folders.get(search.stopped_at or 0, []):
            results = Results(self.folder.path / folder)
            for table, key in ((results.branches, "branch"), (results.regions, "region")):
                for name, percent in table.groupby(key).loading_percent.max().dropna().items():
                    element = f"{kinds[str(name)] if key == 'branch' else 'substation'} {name}"
                    found[element] = max(found.get(element, 0), percent)
            untouched |= {
                f"{each['kind']} {each['element']}" for each in results.summary["violations"] if each["cause"] == "base"
            }
        limit = search.limits.get(search.stopped_at or 0)
        binding = [name for name in found if name == limit or (found[name] >= AT_ITS_RATING and name not in untouched)]
        return sorted(binding, key=lambda name: (name != limit, -found[name]))

    def _try(self, wanted: list[tuple[Search, int]]) -> None:
        jobs = plan_runs(self.case, [self._variant(*each) for each in wanted], self.seeds, self.folder)
        runs = run_jobs(jobs, self.folder, self.executor, self.progress).drop(columns="events", errors="ignore")
        runs.insert(1, "upgrade", np.repeat([search.upgrade for search, _ in wanted], self.seeds))
        runs.insert(2, "limit", [self._limit(row) for row in runs.to_dict("records")])
        for number, (search, size) in enumerate(wanted):
            own = runs.iloc[number * self.seeds : (number + 1) * self.seeds]
            failed = own.limit[own.limit != ""]
            search.limits[size] = failed.value_counts().index[0] if len(failed) else ""
            search.folders[size] = own.folder[own.error.isna()].tolist()
        self.runs += runs.to_dict("records")

    def _variant(self, search: Search, size: int) -> dict[str, object]:
        settings = self.case.settings
        elements = self.case.system.grid.elements
        scale = settings.demand.scale * size / len(self.case.system.fleet)
        variant = {"controller.name": search.controller, "fleet.size": size, "demand.scale": scale}
        if not search.upgrade:
            return variant
        kind, _, name = search.upgrade.partition(" ")
        at = elements.branches.label == name
        where = (
            {"substation": name}
            if kind == "substation"
            else {"from_bus": str(elements.branches.from_bus[at][0]), "to_bus": str(elements.branches.to_bus[at][0])}
        )
        events = [event.model_dump(exclude_defaults=True) for event in settings.events]
        return variant | {"events": [*events, {"kind": "derating", "factor": RELIEF, **where}]}

    def _limit(self, run: dict[str, Any]) -> str:
        if isinstance(run["error"], str):
            return FAILED
        if run["unsolved_steps"]:
            return COLLAPSE
        if run["fleet_violation_steps"]:
            worst = Results(self.folder.path / run["folder"]).summary["violations"][0]
            return f"{worst['kind']} {worst['element']}"
        return shortfall(run, self.service, self.end_energy, has_demand=len(self.case.scenario.requests) > 0)
