"""`hosting` with `connections`."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from cosim.core.clock import DAY_S
from cosim.core.faults import refusal, suggestion
from cosim.inputs.case.case import Case
from cosim.inputs.case.load_record import LoadRecord, load_record
from cosim.outputs.results.writing import as_csv
from cosim.studies.executor import Executor
from cosim.studies.fleet_size import NO_LIMIT
from cosim.studies.folder import StudyFolder
from cosim.studies.heating import worst_heating
from cosim.studies.interconnection.days import hardest_days
from cosim.studies.interconnection.envelope import MONTHLY_FROM_DAYS, lasting_ratings
from cosim.studies.interconnection.options import CONNECTIONS, FLEXIBLE, Option, Trials
from cosim.studies.interconnection.upgrading import rank_upgrades, reach_target
from cosim.studies.interconnection.verdicts import Standard
from cosim.studies.scope import Scope

USUAL_SEEDS = 3
USUAL_GROWTH = 30  # times the case's fleet: the most that is tried
TABLES = ("connections", "envelope", "firm", "upgrade_costs", "target", "target_limits")
_UPGRADE_COLUMNS = ["controller", "upgrade", "max_vehicles", "gain", "limit", "kind", "cost", "gain_per_million"]


@dataclass(frozen=True)
class Question:
    connections: Sequence[str]
    standard: Standard
    seeds: int
    days: int
    most: int
    grow_plugs: bool
    upgrades: int
    costs_file: Path | None
    target: int | None

    def scope(self, case: Case, costs: pd.DataFrame) -> Scope:
        terms = {**vars(self.standard), "seed": case.settings.seed, "grow_plugs": int(self.grow_plugs)}
        amounts = {"seeds": self.seeds, "days": self.days, "max_vehicles": self.most, "upgrades": self.upgrades}
        targets = [str(self.target)] if self.target else []
        tables = [f"table {hashlib.sha256(as_csv(costs).encode()).hexdigest()[:8]}"] if self.costs_file else []
        values = {"connections": list(self.connections), "target_vehicles": targets, "upgrade_costs": tables}
        return Scope(terms, values, amounts)


def checked_connections(names: Sequence[str] | str) -> list[str]:
    """From the simplest to the most demanding."""
    given = [name.strip().casefold() for name in (names.split(",") if isinstance(names, str) else names)]
    for name in [name for name in given if name not in CONNECTIONS] or [""] * (not given):
        raise refusal("connections", f"'{name}' is no kind of connection; {suggestion(name, CONNECTIONS)}")
    return [name for name in CONNECTIONS if name in given]


def answer(
    case: Case,
    question: Question,
    priced: tuple[pd.DataFrame, list[str]],
    folder: StudyFolder,
    executor: Executor,
    progress: bool,
) -> tuple[dict[str, Any], dict[str, pd.DataFrame]]:
    """Keys for the study's summary, and its tables. `priced` is the table of upgrades, with its notes."""
    costs, notes = priced
    record = load_record(case)
    days = hardest_days(case.system, record, case.system.stations.full_kw, question.days)
    folder.claim({})
    trials = Trials(
        case,
        record,
        days,
        question.seeds,
        question.standard,
        question.most,
        question.grow_plugs,
        folder,
        executor,
        progress,
    )
    options = [trials.option(name) for name in question.connections]
    trials.carry_out([(option, option.sizes.settle(len(case.system.fleet))) for option in options])
    best = max(options, key=lambda option: option.sizes.hosted)
    ranked = rank_upgrades(trials, best, costs, question.upgrades) if question.upgrades else []
    chosen = None
    if question.target is not None:
        chosen = reach_target(trials, best, costs, max(question.upgrades, 1), question.target)

    flexible = trials.option(FLEXIBLE).envelope
    firm = flexible.firm()
    stations = case.system.stations.label
    bought = [
        {"upgrade": each.name, "kind": each.kind, "cost": each.cost} for each in (chosen[0].upgrades if chosen else ())
    ]
    tables = {
        "connections": pd.DataFrame(map(_row, options)),
        "envelope": flexible.table(stations),
        "firm": firm.table(stations),
        "upgrades": pd.DataFrame(ranked, columns=_UPGRADE_COLUMNS),
        "upgrade_costs": costs,
        "target": pd.DataFrame(bought, columns=["upgrade", "kind", "cost"]),
        "target_limits": chosen[0].envelope.table(stations) if chosen else flexible.table(stations)[:0],
        "runs": pd.DataFrame(trials.runs),
    }
    summary = {
        "seeds": question.seeds,
        **vars(question.standard),
        "hosting": [],
        "too_short": case.system.clock.end_s < DAY_S,
        "connections": [_row(option) for option in options],
        "best_connection": best.connection,
        "caps": [
            {
                "station": label,
                "firm_kw": firm.limit_kw[0, at],
                "most_kw": flexible.limit_kw[:, at].max(),
                "limit": firm.set_by[0, at],
            }
            for at, label in enumerate(stations)
        ],
        "days": [None if day is None else day.isoformat() for day in days],
        "load_days": record.days,
        "grow_plugs": question.grow_plugs,
        "costs_are_assumed": question.costs_file is None,
        "upgrades": ranked,
        "conditions": _conditions(case),
        "target": chosen and _target(question, *chosen) | {"upgrades": bought},
        "warnings": [*_warnings(case, record, question), *record.notes, *notes],
    }
    return summary, tables


def _row(option: Option) -> dict[str, Any]:
    sizes = option.sizes
    hosted = sizes.hosted
    stop = sizes.stop(hosted)
    passing = sizes.at(hosted)
    bill = np.mean([verdict.bill for verdict in passing]) if passing else np.nan
    import_kwh = sum(verdict.import_kwh for verdict in passing) / max(len(passing), 1)
    return {
        "connection": option.connection,
        "max_vehicles": hosted,
        "limit": NO_LIMIT if stop is None else stop[1].limit,
        "bill": bill,
        "bill_per_vehicle": bill / max(hosted, 1),
        "bill_per_kwh": bill / import_kwh if import_kwh else np.nan,
        "end_energy_percent": np.mean([verdict.end_energy_percent for verdict in passing]) if passing else np.nan,
        "fails_at": sizes.fails_at,
        "stopped_at": stop and stop[0],
        "fails_by": stop and stop[1].fails_by,
        "when": stop and stop[1].when,
        **worst_heating(option.case, [verdict.heating for verdict in passing]),
    }


def _target(question: Question, option: Option, reached: bool) -> dict[str, Any]:
    return {
        "vehicles": question.target,
        "connection": option.connection,
        "reached": reached,
        "cost": option.cost,
        "max_vehicles": max(option.sizes.hosted, 0 if reached else option.sizes.scouted),
        "settings": {
            key: [entry for upgrade in option.upgrades if upgrade.key == key for entry in upgrade.entries]
            for key in dict.fromkeys(upgrade.key for upgrade in option.upgrades)
        },
    }


def _conditions(case: Case) -> list[str]:
    """What a reader of the memo needs to know of the case."""
    system = case.system
    fleet = system.fleet
    buses = system.grid.elements.buses
    power_factor = system.grid.connections.power_factor
    return [
        f"Each run lasts {system.clock.end_s / 3600:g} hours, in steps of {system.clock.step_s / 60:g} minutes.",
        f"A vehicle has {fleet.battery_kwh.mean():,.0f} kWh, uses {fleet.kwh_per_km.mean():.2f} kWh per km and is "
        f"offered {len(case.scenario.requests) / len(fleet):,.1f} requests, on average.",
        f"Passengers wait up to {case.settings.demand.max_wait_minutes:g} minutes.",
        f"The stations have {system.stations.charger_plugs.sum():,} plugs of {system.stations.full_kw.sum():,.0f} kW "
        f"in all. Their lowest power factor is {power_factor.min():g}.",
        f"Voltage limits are {np.nanmedian(buses.min_pu):g} and {np.nanmedian(buses.max_pu):g} pu at most buses.",
    ]


def _warnings(case: Case, record: LoadRecord, question: Question) -> list[str]:
    system = case.system
    hours = system.clock.end_s / 3600
    covered = "part of a day" if record.days < 1 else "one day" if record.days < 2 else f"{record.days:.0f} days"
    warnings = {
        f"the case is too short to say: it runs {hours:g} hours, and a connection must be judged over a whole day": (
            system.clock.end_s < DAY_S
        ),
        f"the base load covers only {covered}, so the caps and the answer do not hold for a heavier day": (
            record.days < MONTHLY_FROM_DAYS
        ),
        "one seed cannot show how much of the answer is chance": question.seeds == 1,
        "the case's own stations.limits are set aside, as each connection takes their place": (
            case.settings.stations.limits is not None
        ),
        "the caps are on import; nothing limits what a firm or flexible station exports": (
            system.plants.solar_kwp.any() or system.fleet.can_discharge
        ),
        "the caps take no account of deratings that last only part of the run": lasting_ratings(case)[1],
        "the load's readings are finer than the run's steps; the caps allow for their peaks, but the runs do not": (
            record.clock.step_s < min(system.clock.step_s, 3600) and 3600 % system.clock.step_s == 0
        ),
    }
    return [text for text, applies in warnings.items() if applies]
