"""A kind of connection with a set of upgrades, and the runs that try it."""

import datetime
import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from cosim.core.arrays import Floats
from cosim.core.schema import Section
from cosim.inputs.case.case import Case
from cosim.inputs.case.load import load
from cosim.inputs.case.load_record import LoadRecord
from cosim.outputs.results.results import Results
from cosim.outputs.results.writing import as_csv, write_atomically
from cosim.studies.executor import Executor
from cosim.studies.folder import StudyFolder
from cosim.studies.interconnection.catalogue import Upgrade
from cosim.studies.interconnection.envelope import Envelope, find_envelope
from cosim.studies.interconnection.sizes import Needs, Sizes, Trial
from cosim.studies.interconnection.verdicts import Standard
from cosim.studies.runs import plan_runs, run_jobs

FIRM = "firm"
FLEXIBLE = "flexible"
COORDINATED = "coordinated"
CONNECTIONS = (FIRM, FLEXIBLE, COORDINATED)
_END_MARGIN_SOC = 0.03  # a plan that needs all the room in its last hours falls a little short of its aim
_NOT_SHOWN = ("stations.limits", "fleet.end_soc", "controller.end_margin_soc", "forecast.kind", "grid.day")
_LISTS = ("grid.ratings", "stations.upgrades", "events")


@dataclass(frozen=True)
class Option:
    connection: str
    upgrades: tuple[Upgrade, ...]
    case: Case  # with the upgrades, at its own size
    envelope: Envelope  # the flexible one, or for a firm connection its lowest caps
    sizes: Sizes

    @property
    def cost(self) -> float:
        return sum(upgrade.cost for upgrade in self.upgrades)


@dataclass
class Trials:
    case: Case
    record: LoadRecord
    days: Sequence[datetime.date | None]
    seeds: int
    standard: Standard
    most: int
    grow_plugs: bool
    folder: StudyFolder
    executor: Executor
    progress: bool
    runs: list[dict[str, Any]] = field(default_factory=list)
    _options: dict[tuple[str, ...], Option] = field(default_factory=dict)
    _grids: dict[tuple[str, ...], tuple[Case, Envelope]] = field(default_factory=dict)

    def option(self, connection: str, upgrades: Sequence[Upgrade] = ()) -> Option:
        names = tuple(upgrade.name for upgrade in upgrades)
        if names not in self._grids:
            case = load(self.case.origin.changed(self._lists(upgrades))) if upgrades else self.case
            envelope = find_envelope(case, self.record, self._usable_kw(case), progress=self.progress)
            self._grids[names] = case, envelope
        if (connection, *names) not in self._options:
            case, envelope = self._grids[names]
            envelope = envelope.firm() if connection == FIRM else envelope
            supply_kw = self._on_day(envelope, 0).limit_kw.sum(axis=1).mean()
            sizes = Sizes(self.most, len(self.days), self.seeds, supply_kw * case.system.clock.end_s / 3600)
            self._options[connection, *names] = Option(connection, tuple(upgrades), case, envelope, sizes)
        return self._options[connection, *names]

    def carry_out(self, searches: Sequence[tuple[Option, Needs]]) -> None:
        """The searches take their turns together, so that each round has many runs to share out."""
        while searches:
            asked = [(option, needs, next(needs, None)) for option, needs in searches]
            searches = [(option, needs) for option, needs, trials in asked if trials is not None]
            wanted = [(option, trial) for option, _, trials in asked for trial in trials or ()]
            if wanted := [(option, trial) for option, trial in wanted if trial not in option.sizes.verdicts]:
                self._run(wanted)

    def _run(self, wanted: list[tuple[Option, Trial]]) -> None:
        variants = [self._variant(*each) for each in wanted]
        names = [f"{option.connection}-{trial.size}" for option, trial in wanted]
        jobs = plan_runs(self.case, variants, 1, self.folder, names)
        runs = run_jobs(jobs, self.folder, self.executor, self.progress)
        runs = runs.drop(columns=[*_LISTS, *_NOT_SHOWN], errors="ignore")
        for (option, trial), run in zip(wanted, runs.to_dict("records"), strict=True):
            results = None if isinstance(run["error"], str) else Results(self.folder.path / run["folder"])
            envelope = None if option.connection == COORDINATED else self._on_day(option.envelope, trial.day)
            verdict = self.standard.judge(run, results, envelope, has_demand=len(self.case.scenario.requests) > 0)
            option.sizes.verdicts[trial] = verdict
            upgrade = "; ".join(upgrade.name for upgrade in option.upgrades)
            described = {"connection": option.connection, "upgrade": upgrade, "day": self.days[trial.day]}
            self.runs.append(described | {"fails_by": verdict.fails_by, "limit": verdict.limit} | run)

    def _variant(self, option: Option, trial: Trial) -> dict[str, object]:
        """A firm or flexible connection leaves the same optimiser blind to the feeder, under its caps."""
        settings = self.case.settings
        growth = trial.size / len(self.case.system.fleet)
        is_coordinated = option.connection == COORDINATED
        variant = {
            "controller.name": "coordinated" if is_coordinated else "uncoordinated",
            "fleet.size": trial.size,
            "demand.scale": settings.demand.scale * growth,
            "fleet.end_soc": None,
            "controller.end_margin_soc": max(settings.controller.end_margin_soc, _END_MARGIN_SOC),
            "forecast.kind": "learned",
            "seed": settings.seed + trial.seed,
            "stations.limits": None if is_coordinated else self._file_of(self._on_day(option.envelope, trial.day)),
            **self._lists(option.upgrades, self._grown_plugs(growth)),
        }
        day = self.days[trial.day]
        return variant if day is None else variant | {"grid.day": day.isoformat()}

    def _lists(self, upgrades: Sequence[Upgrade], plugs: Sequence[dict[str, Any]] = ()) -> dict[str, object]:
        settings = self.case.settings
        lists: tuple[Sequence[Section], ...] = (settings.grid.ratings, settings.stations.upgrades, settings.events)
        own = dict(zip(_LISTS, lists, strict=True))
        added: dict[str, list[dict[str, Any]]] = {key: [] for key in _LISTS} | {"stations.upgrades": list(plugs)}
        for upgrade in upgrades:
            added[upgrade.key] += upgrade.entries
        return {
            key: [*(entry.model_dump(exclude_defaults=True) for entry in own[key]), *added[key]]
            for key in _LISTS
            if added[key]
        }

    def _grown_plugs(self, growth: float) -> list[dict[str, Any]]:
        stations = self.case.system.stations
        plugs = np.bincount(stations.charger_station, stations.charger_plugs)
        more = np.ceil(plugs * (growth - 1) - 1e-9).astype(int) * self.grow_plugs
        return [
            {"station": str(label), "plugs": int(count)}
            for label, count in zip(stations.label, more, strict=True)
            if count > 0
        ]

    def _usable_kw(self, case: Case) -> Floats:
        system = case.system
        growth = max(self.most / len(system.fleet), 1.0) if self.grow_plugs else 1.0
        plants = system.plants
        return np.asarray(
            (growth * system.stations.full_kw + plants.storage_kw * plants.dispatched) / plants.inverter_efficiency
        )

    def _on_day(self, envelope: Envelope, day: int) -> Envelope:
        clock = self.case.system.clock
        chosen = self.days[day]
        clock = clock if chosen is None else clock.moved_to(chosen)
        return envelope.in_months(np.unique(clock.times(np.arange(clock.steps) * clock.step_s).month))

    def _file_of(self, envelope: Envelope) -> str:
        """It is named after its contents, so a study that is taken up again finds its runs."""
        table: pd.DataFrame = envelope.table(self.case.system.stations.label)
        text = as_csv(table)
        path = self.folder.path.resolve() / "runs" / f"limits-{hashlib.sha256(text.encode()).hexdigest()[:12]}.csv"
        path.parent.mkdir(exist_ok=True)
        write_atomically(path, text)
        return str(path)
