"""Write a run's tables as it goes, so that memory does not grow with its length."""

from contextlib import suppress
from dataclasses import asdict

import numpy as np
import pandas as pd
import pyarrow as pa

from cosim.control.interface import Plan, Solve
from cosim.core.arrays import Floats
from cosim.core.events import Timeline
from cosim.inputs.case.case import Case
from cosim.outputs.recording.grid_record import GridRecord
from cosim.outputs.recording.held_back import HeldBack
from cosim.outputs.recording.inputs import CaseNames, write_inputs
from cosim.outputs.recording.meters import Meters
from cosim.outputs.recording.metrics import ChargingMetrics
from cosim.outputs.recording.responses import Baseline, response_figures
from cosim.outputs.recording.sources import write_sources
from cosim.outputs.recording.summary import Totals, summarise
from cosim.outputs.results.results import Results
from cosim.outputs.results.staging import Staging
from cosim.outputs.results.writing import Names, TableWriter, copy_as_csv, write_summary
from grids.plants import Supply
from grids.simulator import SolvedSteps
from transport.world import ACTIVITIES, StepRecord, World

BUFFER_ROWS = 200_000
_SOLVE_COLUMNS = ["step", "solver", "status", "objective", "gap", "seconds", "solver_seconds", "detail", "gap_money"]


class Recorder:
    saved_state = (
        "writer",
        "grid",
        "totals",
        "_records",
        "_supplies",
        "_solves",
        "_costs",
        "_kvar",
        "_held_back",
        "_marginal_cost",
        "_written",
    )

    def __init__(self, case: Case, staging: Staging, timeline: Timeline) -> None:
        self.case = case
        self.staging = staging
        self.timeline = timeline
        self.names = CaseNames(case)
        self.writer = TableWriter(staging.path, staging.scratch)
        self.grid = GridRecord(case, self.names, self.writer)
        self.totals = Totals(ChargingMetrics(case.system), Meters(case), HeldBack(case.system))
        self._rows_per_step = len(case.system.fleet) + len(case.system.stations)
        self._records: list[StepRecord] = []
        self._supplies: list[Supply] = []
        self._solves: list[tuple[int, Solve, float]] = []
        self._costs: list[Floats] = []
        self._kvar: list[Floats] = []
        self._held_back: list[str] = []  # by step, then station
        self._marginal_cost = np.full(len(case.system.stations), np.nan)  # of the latest decision
        self._written = 0

    def decision(self, step: int, plan: Plan, seconds: float) -> None:
        self.totals.held_back.hold(plan.held_back_by)
        self.totals.has_end_target |= plan.has_end_target
        if plan.solve is not None:
            self._marginal_cost = self._marginal_cost * np.nan if plan.marginal_cost is None else plan.marginal_cost
            self._solves.append((step, plan.solve, seconds))

    def grid_steps(self, solved: SolvedSteps) -> None:
        self.grid.add(solved)

    def fleet_step(self, record: StepRecord, supply: Supply, kvar: Floats) -> None:
        self._kvar.append(kvar)
        self._held_back += self.totals.held_back.step()
        self._records.append(record)
        self._supplies.append(supply)
        self._costs.append(self._marginal_cost)
        if len(self._records) * self._rows_per_step >= BUFFER_ROWS:
            self._flush()

    def discard(self) -> None:
        with suppress(OSError):  # the disk may be full
            self.writer.close()
        self.staging.discard()

    def finish(self, world: World, controller: str, csv: bool, baseline: Baseline) -> Results:
        self._flush()
        case = self.case
        folder = self.staging.path
        solves = pd.DataFrame([{"step": step, **asdict(solve), "seconds": s} for step, solve, s in self._solves])
        solves = solves[_SOLVE_COLUMNS]
        steps = self._steps()
        self._write_requests(world)
        self._write_bills()
        self.writer.append("solves", solves)
        self.writer.append("steps", steps)
        write_inputs(case, self.timeline.roads, self.names, self.writer)
        write_sources(case, folder)
        self.writer.finish()
        for table in sorted(folder.glob("*.parquet")) if csv else ():
            copy_as_csv(table)
        summary = summarise(case, controller, world, self.totals, self.grid, steps, solves)
        summary |= response_figures(case, steps.stations_kw.to_numpy(), summary, baseline)
        summary["files"] = sorted(file.relative_to(folder).as_posix() for file in folder.rglob("*") if file.is_file())
        write_summary(folder, summary)
        return Results.kept_by(self.staging)

    def _flush(self) -> None:
        if not self._records:
            return
        records = self._records
        names = self.names
        system = self.case.system
        steps = np.arange(self._written, self._written + len(records))
        self._records = []
        self._written = self._written + len(records)
        stacked = {
            name: np.array([getattr(record, name) for record in records])
            for name in vars(records[0])
            if not name.startswith("move")
        }
        stacked |= dict(zip(Supply._fields, np.array(self._supplies).transpose(1, 0, 2), strict=True))
        stacked["grid_kvar"] = np.array(self._kvar)
        marginal_cost = np.array(self._costs)
        self._kvar = []
        held_back = pa.array([limit or None for limit in self._held_back], pa.string())
        self._held_back = []
        self._supplies = []
        self._costs = []
        size = len(system.fleet)
        count = len(system.stations)
        grid_kw = stacked["grid_kw"]
        connection_kw = system.connection_kw[steps]
        self.writer.append(
            "vehicles",
            {
                "step": np.repeat(steps, size),
                "vehicle": names.vehicle.at(np.tile(np.arange(size), len(steps))),
                "node": names.node.at(stacked["node"].ravel()),
                "activity": Names(np.array(ACTIVITIES)).at(stacked["activity"].ravel()),
                **{
                    name: stacked[name]
                    for name in ("energy_kwh", "charge_kw", "distance_km", "carrying_km", "idle_kwh")
                },
                "charger": Names(np.arange(len(system.stations.charger_kw)).astype(str)).at(stacked["charger"].ravel()),
                "station": names.station.at(stacked["station"].ravel()),
            },
        )
        station = np.tile(np.arange(count), len(steps))
        self.writer.append(
            "stations",
            {
                "step": np.repeat(steps, count),
                "station": names.station.at(station),
                "bus": names.bus.at(system.grid.connections.bus[station]),
                **{name: stacked[name] for name in ("plugged", "queued", "charging_kw", *Supply._fields)},
                "grid_kvar": stacked["grid_kvar"],
                "marginal_cost_per_kwh": marginal_cost,
                "connection_kw": np.where(np.isinf(connection_kw), np.nan, connection_kw),
                "held_back_by": held_back,
            },
        )
        vehicle, road, request = np.concatenate([record.moves for record in records]).T
        enter_s, leave_s = np.concatenate([record.move_times_s for record in records]).T
        self.writer.append(
            "moves",
            {
                "step": np.repeat(steps, [len(record.moves) for record in records]),
                "vehicle": names.vehicle.at(vehicle),
                "road": road,
                "enter_s": enter_s,
                "leave_s": leave_s,
                "request": names.request.at(request),
            },
        )
        self.totals.add(system, steps, stacked, grid_kw)

    def _steps(self) -> pd.DataFrame:
        system = self.case.system
        factors = self.case.scenario.base_load.factors
        steps = np.arange(system.clock.steps)
        states = self.timeline.roads.state_of_step
        given = {
            "step": steps,
            "time": system.clock.times(steps * system.clock.step_s),
            "price_per_kwh": system.price_per_kwh,
            "load_factor": factors[:, 0],
            "generation_factor": factors[:, 1],
            "solar_factor": self.case.scenario.sun,
            "traffic_state": states[np.minimum(steps, len(states) - 1)],
        }
        return pd.DataFrame(given).join(pd.concat(self.grid.per_step, ignore_index=True))

    def _write_bills(self) -> None:
        bills = self.totals.meters.itemised()
        self.writer.append("bills", {**bills, "station": self.names.station.at(bills.station.to_numpy())})

    def _write_requests(self, world: World) -> None:
        names = self.names
        requests = self.case.scenario.requests
        clock = self.case.system.clock
        rides = world.passengers.rides
        self.writer.append(
            "requests",
            {
                "request": names.request.all,
                "origin": names.node.at(requests.origin),
                "destination": names.node.at(requests.destination),
                "request_time": clock.times(requests.time_s),
                "pickup_time": clock.times(rides.pickup_s),
                "dropoff_time": clock.times(rides.dropoff_s),
                "vehicle": names.vehicle.at(rides.vehicle),
                "max_wait_minutes": (requests.deadline_s - requests.time_s) / 60,
                "fare": np.where(rides.vehicle >= 0, world.passengers.fare, np.nan),
            },
        )
