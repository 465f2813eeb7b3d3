"""The figures in summary.json. docs/results.md defines each one."""

import platform
from dataclasses import dataclass, field
from importlib import metadata
from typing import Any

import numpy as np
import pandas as pd

from cosim.core.arrays import Floats
from cosim.core.plain import plain
from cosim.core.system import System
from cosim.inputs.case.case import Case
from cosim.inputs.forecaster import describe_forecast
from cosim.outputs.recording.grid_record import GridRecord
from cosim.outputs.recording.held_back import HeldBack
from cosim.outputs.recording.meters import ITEMS, Meters
from cosim.outputs.recording.metrics import ChargingMetrics
from cosim.outputs.recording.phase_record import phase_summary
from cosim.outputs.results.results import FORMAT_VERSION
from transport.world import ACTIVITIES, World

_PACKAGES = ("power-transport-cosim", "numpy", "scipy", "pandas", "pandapower", "cvxpy")
_SOLVER_PACKAGES = {"highs": "highspy", "scip": "pyscipopt", "gurobi": "gurobipy"}


@dataclass
class Totals:
    """Running sums over the steps written so far."""

    saved_state = (
        "charging",
        "meters",
        "held_back",
        "has_end_target",
        "activity_steps",
        "carrying_km",
        "empty_km",
        "charged_kwh",
        "discharged_kwh",
        "reactive_kvarh",
        "storage_end_kwh",
        "peak_charging_kw",
        "import_kwh",
        "export_kwh",
        "solar_sent_kwh",
        "carrying_cost",
        "rebalancing_cost",
    )

    charging: ChargingMetrics
    meters: Meters
    held_back: HeldBack
    has_end_target: bool = False
    activity_steps: np.ndarray = field(default_factory=lambda: np.zeros(len(ACTIVITIES), np.int64))
    carrying_km: float = 0.0
    empty_km: float = 0.0
    charged_kwh: float = 0.0
    discharged_kwh: float = 0.0
    reactive_kvarh: float = 0.0
    storage_end_kwh: float = 0.0
    peak_charging_kw: float = 0.0
    import_kwh: float = 0.0
    export_kwh: float = 0.0
    solar_sent_kwh: float = 0.0  # the part of the export that neither vehicles nor batteries need have given
    carrying_cost: float = 0.0
    rebalancing_cost: float = 0.0

    def add(self, system: System, steps: np.ndarray, stacked: dict[str, np.ndarray], grid_kw: Floats) -> None:
        hours = system.clock.step_s / 3600
        price = system.price_per_kwh[steps]
        carrying = stacked["carrying_km"]
        empty = stacked["distance_km"] - stacked["carrying_km"]
        bought_kwh = grid_kw.clip(min=0).sum(axis=1) * hours
        self.activity_steps += np.bincount(stacked["activity"].ravel(), minlength=len(ACTIVITIES))
        self.charging.add(stacked)
        self.carrying_km += carrying.sum()
        self.empty_km += empty.sum()
        given_kwh = -stacked["charge_kw"].clip(max=0).sum() * hours if system.fleet.can_discharge else 0.0
        self.charged_kwh += stacked["charging_kw"].sum() * hours + given_kwh
        self.discharged_kwh += given_kwh
        self.reactive_kvarh += np.abs(stacked["grid_kvar"]).sum() * hours
        self.storage_end_kwh = stacked["storage_kwh"][-1].sum()
        self.peak_charging_kw = max(self.peak_charging_kw, stacked["charging_kw"].sum(axis=1).max())
        self.import_kwh += bought_kwh.sum()
        self.export_kwh += (-grid_kw).clip(min=0).sum() * hours
        sunlight_kw = (stacked["solar_kw"] - stacked["curtailed_kw"]).clip(min=0)
        self.solar_sent_kwh += (-grid_kw).clip(0, sunlight_kw).sum() * hours
        self.carrying_cost += price @ carrying @ system.fleet.kwh_per_km
        self.rebalancing_cost += price @ empty @ system.fleet.kwh_per_km
        self.meters.add(int(steps[0]), grid_kw)


def summarise(
    case: Case,
    controller: str,
    world: World,
    totals: Totals,
    grid: GridRecord,
    steps: pd.DataFrame,
    solves: pd.DataFrame,
) -> dict[str, Any]:
    system = case.system
    rides = world.passengers.rides
    served = rides.vehicle >= 0
    revenue = world.passengers.fare[served].sum()
    maintenance = system.maintenance_per_km * (totals.carrying_km + totals.empty_km)
    solver = solves.solver.iloc[0]
    metrics = totals.charging.figures()
    rate = totals.meters.rate
    statements = totals.meters.statements()
    billed = {item: sum(statement[item] for statement in statements) for item in ITEMS}
    bill = sum(billed.values())
    wear = system.wear_per_kwh * totals.discharged_kwh
    plugging_in = system.plug_in_cost * totals.charging.charges_started
    short_kwh = system.end_target_kwh - world.energy_kwh @ system.fleet.managed
    summary = {
        "format_version": FORMAT_VERSION,
        "case": case.name,
        "controller": controller,
        "forecast": describe_forecast(case),
        **({"from_outside": list(case.from_outside)} if case.from_outside else {}),
        "seed": case.settings.seed,
        "start": system.clock.start.isoformat(),
        "timezone": case.settings.time.timezone,
        "step_minutes": system.clock.step_s / 60,
        "steps": system.clock.steps,
        "vehicles": len(system.fleet),
        "requests": len(served),
        "served": served.sum(),
        "unserved_percent": 100 * np.mean(~served) if len(served) else None,
        "mean_wait_minutes": pd.Series(rides.pickup_s - case.scenario.requests.time_s).mean() / 60,
        "stranded": world.stranded.sum(),
        "activity_percent": dict(
            zip(ACTIVITIES, 100 * totals.activity_steps / totals.activity_steps.sum(), strict=True)
        ),
        "carrying_km": totals.carrying_km,
        "empty_km": totals.empty_km,
        "charged_kwh": totals.charged_kwh,
        "discharged_kwh": totals.discharged_kwh,
        "reactive_kvarh": totals.reactive_kvarh,
        **_support_in_use(case),
        "storage_start_kwh": system.plants.start_kwh.sum(),
        "storage_end_kwh": totals.storage_end_kwh,
        "fleet_start_kwh": system.fleet.start_kwh.sum(),
        "fleet_end_kwh": world.energy_kwh.sum(),
        "end_shortfall_kwh": max(short_kwh, 0) if totals.has_end_target or system.end_kwh is not None else None,
        "min_voltage_pu": steps.min_voltage_pu.min(),
        "max_loading_percent": steps.max_loading_percent.max(),
        "violation_steps": steps.violated.sum(),
        "fleet_violation_steps": steps.violated_by_fleet.sum(),
        "unsolved_steps": (~steps.solved).sum(),
        "peak_charging_kw": totals.peak_charging_kw,
        "reverse_flow_kwh": totals.export_kwh,
        "unused_solar_kwh": totals.solar_sent_kwh + metrics["curtailed_kwh"],
        **metrics,
        "grid_import_kwh": totals.import_kwh,
        "peak_load_kw": (steps.load_kw + steps.stations_kw).max(),
        **grid.regions.figures(),
        "loss_kwh": steps.loss_kw.sum() * system.clock.step_s / 3600,
        "base_loss_kwh": steps.base_loss_kw.sum() * system.clock.step_s / 3600,
        "base_peak_load_kw": steps.load_kw.max(),
        "base_min_voltage_pu": steps.base_min_voltage_pu.min(),
        "base_max_loading_percent": steps.base_max_loading_percent.max(),
        **phase_summary(steps),
        **(grid.heating.figures() if grid.heating else {}),
        "minutes_over": grid.minutes_over(),
        "revenue": revenue,
        "costs": {
            "carrying": totals.carrying_cost,
            "rebalancing": totals.rebalancing_cost,
            "charging": billed["energy"],
            "demand": billed["flat_demand"] + billed["tou_demand"],
            "fixed": billed["fixed"],
            "maintenance": maintenance,
            "plug_in": plugging_in,
            "export": billed["export"],
            "wear": wear,
        },
        "profit": revenue - bill - maintenance - plugging_in - wear,
        "bill": bill,
        "bill_per_kwh": bill / totals.import_kwh if totals.import_kwh > 1e-6 else None,
        "rate": rate and {"name": rate.title, "not_modelled": rate.not_modelled},
        "bills": statements,
        "solver": solver,
        "mean_solve_seconds": solves.seconds.mean(),
        "largest_gap": solves.gap.max(),
        "largest_gap_money": solves.gap_money.max(),
        "time_limited_solves": ((solves.status == "time_limit") | (solves.detail == "time_limit")).sum(),
        "fallback_solves": (solves.status == "fallback").sum(),
        "fallback_reasons": solves.detail[solves.status == "fallback"].value_counts().to_dict(),
        "failed": _failure(solves),
        "refused_instructions": dict(world.dispatcher.refused),
        "violations": grid.worst.entries(),
        "held_back": totals.held_back.entries(),
        "unrated_branches": (~system.grid.elements.branches.rated).sum(),
        "unchecked": list(case.unchecked),
        "assumptions": case.assumptions,
        "notes": list(case.notes),
        "versions": versions(solver, *["dss-python"] * (system.grid.elements.phases is not None)),
        "input_files": case.input_files,
        "fingerprint": case.fingerprint(),
    }
    return dict(plain(summary))


def _support_in_use(case: Case) -> dict[str, Any]:
    reactive = case.settings.stations.reactive
    in_use = {"reactive": reactive != "fixed" and reactive, "storage_controlled": case.system.plants.dispatched.any()}
    return {key: value for key, value in in_use.items() if value}


def _failure(solves: pd.DataFrame) -> str | None:
    """A run whose every window fell back says nothing of its controller."""
    if not (solves.status == "fallback").all():
        return None
    reason = solves.detail.value_counts().index[0]
    return f"no window was solved: all {len(solves):,} fell back to the safe plan ({solves.solver.iloc[0]}: {reason})"


def versions(solver: str = "none", *others: str) -> dict[str, str]:
    found = {"python": platform.python_version()}
    for package in (*_PACKAGES, *others, *([] if solver == "none" else [_SOLVER_PACKAGES.get(solver, solver)])):
        try:
            found[package] = metadata.version(package)
        except metadata.PackageNotFoundError:
            found[package] = "unknown"
    return found
