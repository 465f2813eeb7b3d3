"""`hosting`, and what it returns."""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from cosim.control.plugins import Choice
from cosim.core.faults import refusal
from cosim.inputs.case.case import Case
from cosim.inputs.case.settings import MAX_VEHICLES
from cosim.outputs.results.plotting import Plots
from cosim.outputs.results.results import FORMAT_VERSION
from cosim.outputs.text.studies import describe_hosting
from cosim.studies.caveats import gather_caveats
from cosim.studies.executor import Executor
from cosim.studies.fleet_size import NO_LIMIT
from cosim.studies.folder import StudyFolder
from cosim.studies.headroom import GEOJSON, TABLES, Headroom, study_headroom
from cosim.studies.heating import worst_heating
from cosim.studies.interconnection import study as interconnection
from cosim.studies.interconnection.catalogue import read_costs
from cosim.studies.interconnection.options import CONNECTIONS
from cosim.studies.interconnection.verdicts import Standard
from cosim.studies.runs import MAX_RUNS, with_controllers
from cosim.studies.scope import Scope
from cosim.studies.trials import Search, Trials

_HOSTING_COLUMNS = ["controller", "max_vehicles", "limit", "monotonic"]
USUAL_GROWTH = 8
_TABLES = (*TABLES, "hosting", "upgrades", "runs")


@dataclass(frozen=True, repr=False)
class Hosting(Plots):
    """A hosting study. Each table is the CSV file of that name in its folder, as a DataFrame."""

    summary: dict[str, Any]
    headroom: pd.DataFrame
    station_headroom: pd.DataFrame
    hosting: pd.DataFrame
    upgrades: pd.DataFrame
    runs: pd.DataFrame
    path: Path
    headroom_map: pd.DataFrame
    connections: pd.DataFrame = field(default_factory=pd.DataFrame)  # this and the next are empty unless asked for
    envelope: pd.DataFrame = field(default_factory=pd.DataFrame)
    _keeps_alive: object = field(default=None, compare=False)

    @property
    def ok(self) -> bool:
        """Whether no run failed."""
        return not self.summary["failed"]

    def __repr__(self) -> str:
        return describe_hosting(self.summary)

    def _repr_html_(self) -> str:
        from cosim.outputs.text.openings import for_notebook

        return for_notebook(self.summary, self.connections if len(self.connections) else self.hosting)


def hosting(
    case: Case,
    controllers: Sequence[Choice] | None = None,
    *,
    service: float = 95.0,
    end_energy: float = 100.0,
    max_vehicles: int | None = None,
    upgrades: int = 3,
    every: int = 1,
    seeds: int | None = None,
    connections: Sequence[str] | None = None,
    days: int = 2,
    grow_plugs: bool = False,
    upgrade_costs: str | PathLike[str] | None = None,
    target_vehicles: int | None = None,
    out: str | PathLike[str] | None = None,
    overwrite: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
) -> Hosting:
    """Headroom at every `every`th step, and the largest fleet under each controller: the case's, or none for [].

    A size passes if, under every seed, the stations break no limit, `service` percent of requests are served, and
    the fleet ends with `end_energy` percent of the energy that it began with. Up to `upgrades` binding ratings are
    then doubled in turn. The other arguments are those of `compare`, with one seed by default.

    `connections`, of "firm", "flexible" and "coordinated", takes the place of `controllers`. Each is judged under three
    seeds by default, on up to `days` of the base load's hardest days. `upgrades` then counts real upgrades, from the
    table `upgrade_costs`, and a set of them is sought that reaches `target_vehicles`.
    """
    if connections is not None or target_vehicles is not None or upgrade_costs is not None or grow_plugs or days != 2:
        if controllers is not None:
            mend = "leave out the controllers" if controllers else "it cannot go with headroom alone"
            raise refusal("hosting", f"these terms ask for a study of connections, which has its own optimiser; {mend}")
        connections = CONNECTIONS if connections is None else connections
    kind = "connections" if connections is not None else "hosting" if controllers is None or controllers else "headroom"
    files = (*_TABLES, *interconnection.TABLES) if connections is not None else _TABLES
    folder = StudyFolder(out, overwrite, kind, case, files, [GEOJSON])
    case, names = with_controllers(case, [case.controller] if controllers is None else controllers)
    names = list(dict.fromkeys(names))
    size = len(case.system.fleet)
    growth = USUAL_GROWTH if connections is None else interconnection.USUAL_GROWTH
    most = min(max(growth * size, target_vehicles or 0), MAX_VEHICLES) if max_vehicles is None else max_vehicles
    if seeds is None:
        seeds = 1 if connections is None else interconnection.USUAL_SEEDS
    for name, value, low, high in (
        ("service", service, 0, 100),
        ("end_energy", end_energy, 0, 1000),
        ("max_vehicles", most, 1, MAX_VEHICLES),
        ("upgrades", upgrades, 0, 100),
        ("seeds", seeds, 1, MAX_RUNS),
        ("days", days, 1, 100),
        ("target_vehicles", 1 if target_vehicles is None else target_vehicles, 1, most),
        ("every", every, 1, case.system.clock.steps),
    ):
        if not low <= value <= high:
            raise refusal(name, f"this should be from {low:,} to {high:,}")
    if 0 < service < 1:
        raise refusal("service", f"this is in percent; write {100 * service:g} for {service:.0%}")
    if connections is not None:
        question = interconnection.Question(
            connections=interconnection.checked_connections(connections),
            standard=Standard(service, end_energy),
            seeds=seeds,
            days=days,
            most=most,
            grow_plugs=grow_plugs,
            upgrades=upgrades,
            costs_file=None if upgrade_costs is None else Path(upgrade_costs),
            target=target_vehicles,
        )
        with folder, Executor(MAX_RUNS, workers, scheduler) as executor:
            return _by_connection(case, question, every, folder, executor, progress)
    scope = Scope(terms={"every": every})
    if names:
        scope = Scope(
            terms={"every": every, "service": service, "end_energy": end_energy, "seed": case.settings.seed},
            values={"controllers": names},
            amounts={"seeds": seeds, "max_vehicles": most, "upgrades": upgrades},
        )
    with folder, Executor(MAX_RUNS, workers, scheduler) as executor:
        folder.admit(scope)
        headroom = study_headroom(case, every, progress)
        trials = Trials(case, folder, executor, seeds, service, end_energy, most, progress)
        plain = [Search(name) for name in names]
        trials.settle(plain, [min(size, most)] * len(plain))
        pairs = [
            (search, search.upgraded(element)) for search in plain for element in trials.binding(search)[:upgrades]
        ]
        trials.settle([relieved for _, relieved in pairs], [search.stopped_at or 1 for search, _ in pairs])
        folder.claim({})
        return _finish(trials, headroom, plain, pairs)


def _finish(
    trials: Trials,
    headroom: Headroom,
    plain: list[Search],
    pairs: list[tuple[Search, Search]],
) -> Hosting:
    """`pairs` hold a search, and the same with one rating upgraded."""
    runs = pd.DataFrame(trials.runs) if plain else pd.DataFrame(columns=["folder", "error"])
    ranked = [{"upgrade": after.upgrade, **_answer(after), "gain": after.best - before.best} for before, after in pairs]
    tables = {
        "hosting": pd.DataFrame(map(_answer, plain), columns=_HOSTING_COLUMNS),
        "upgrades": pd.DataFrame(
            ranked, columns=["controller", "upgrade", "max_vehicles", "gain", "limit"]
        ).sort_values(["controller", "gain"], ascending=[True, False], kind="stable", ignore_index=True),
        "runs": runs,
    }
    own = {
        "seeds": trials.seeds,
        "service": trials.service,
        "end_energy": trials.end_energy,
        "hosting": [_answer(search) | _at_best(trials.case, search, runs) for search in plain],
        "upgrades": tables["upgrades"].to_dict("records"),
    }
    return _written(trials.case, trials.folder, headroom, own, tables)


def _by_connection(
    case: Case, question: interconnection.Question, every: int, folder: StudyFolder, executor: Executor, progress: bool
) -> Hosting:
    costs = read_costs(question.costs_file)
    folder.admit(question.scope(case, costs[0]))
    hourly = max(int(3600 // case.system.clock.step_s), 1)
    headroom = study_headroom(case, min(hourly, case.system.clock.steps) if every == 1 else every, progress)
    own, tables = interconnection.answer(case, question, costs, folder, executor, progress)
    return _written(case, folder, headroom, own, tables | {"hosting": pd.DataFrame(columns=_HOSTING_COLUMNS)})


def _written(
    case: Case, folder: StudyFolder, headroom: Headroom, own: dict[str, Any], tables: dict[str, pd.DataFrame]
) -> Hosting:
    runs = tables["runs"]
    summary = {
        "format_version": FORMAT_VERSION,
        "study": "hosting",
        "case": case.name,
        "start": case.system.clock.start.isoformat(),
        "timezone": case.settings.time.timezone,
        "step_minutes": case.system.clock.step_s / 60,
        "steps": case.system.clock.steps,
        "runs": len(runs),
        **headroom.summary,
        **own,
        "failed": runs.loc[runs.error.notna(), ["folder", "error"]].to_dict("records"),
        **gather_caveats(case.unchecked, folder.path, runs.folder),
        "unchecked": list(case.unchecked),  # not the runs' own, as a new conductor gives an unrated line a rating
        "assumptions": case.assumptions,
    }
    tables = headroom.tables | tables
    summary = folder.finish(summary, tables, headroom.texts)
    public = {each.name: tables[each.name] for each in fields(Hosting) if each.name in tables}
    return Hosting(summary, **public, path=folder.path, _keeps_alive=folder)


def _answer(search: Search) -> dict[str, Any]:
    return {
        "controller": search.controller,
        "max_vehicles": search.best,
        "limit": NO_LIMIT if search.stopped_at is None else search.limits[search.stopped_at],
        "monotonic": not any(limit for size, limit in search.limits.items() if size < search.best),
    }


def _at_best(case: Case, search: Search, runs: pd.DataFrame) -> dict[str, Any]:
    def end_energy_percent(size: int | None) -> float | None:
        own = runs[runs.folder.isin(search.folders.get(size or 0, []))]
        return (100 * own.fleet_end_kwh / own.fleet_start_kwh).min() if len(own) else None

    hosted = runs[runs.folder.isin(search.folders.get(search.best, []))]
    return {
        **worst_heating(case, hosted.to_dict("records")),
        "end_energy_percent": end_energy_percent(search.best),
        "stopped_at": search.stopped_at,
        "stopped_end_energy_percent": end_energy_percent(search.stopped_at),
        "smaller_sizes_that_fail": sorted(size for size, why in search.limits.items() if why and size < search.best),
    }
