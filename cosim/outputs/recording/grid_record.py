"""The grid's side of a run: AC power flows over a stretch of steps, and every limit that they break."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from cosim.core.arrays import Floats, Ints
from cosim.core.events import Timeline
from cosim.inputs.case.load import Case
from cosim.outputs.recording.inputs import CaseNames
from cosim.outputs.recording.regions import RegionMetrics
from cosim.outputs.results.worst import WorstViolations
from cosim.outputs.results.writing import Names, TableWriter
from grids.balanced.powerflow import Flow, branch_flow
from grids.violations import gauges


@dataclass
class GridRecord:
    case: Case
    timeline: Timeline
    names: CaseNames
    writer: TableWriter
    regions: RegionMetrics
    per_step: list[pd.DataFrame] = field(default_factory=list)
    worst: WorstViolations = field(default_factory=WorstViolations)
    _over: dict[tuple[str, str], Ints] = field(default_factory=dict)  # steps past a limit: with stations, and without

    def minutes_over(self) -> list[dict[str, Any]]:
        minutes = self.case.system.clock.step_s / 60
        return [
            {"kind": kind, "element": element, "minutes": steps[0] * minutes, "base_minutes": steps[1] * minutes}
            for (kind, element), steps in sorted(self._over.items(), key=lambda item: (-item[1][0], item[0]))
        ]

    def add(self, steps: np.ndarray, grid_kw: Floats) -> None:
        grid, names = self.case.system.grid, self.names
        feeder = grid.feeder
        bus_kva = self.case._base_load.bus_kva(steps[0], steps[-1] + 1)
        flow, alone = grid.flow(bus_kva, grid_kw), grid.flow(bus_kva, 0 * grid_kw)
        factor = self.timeline.rating_factors(steps)
        on_branches, on_substations = np.split(factor, [len(feeder.branches.label)], axis=1)
        voltage, carried, unloaded = flow.bus_voltage_pu, branch_flow(flow), branch_flow(alone)
        loading, base_loading = carried.loading_percent / on_branches, unloaded.loading_percent / on_branches
        bus = np.tile(np.arange(voltage.shape[1]), len(steps))
        branch = np.tile(np.arange(carried.loss_kw.shape[1]), len(steps))
        self.writer.append(
            "buses",
            {
                "step": np.repeat(steps, voltage.shape[1]),
                "bus": names.bus.at(bus),
                "load_kw": bus_kva.real,
                "load_kvar": bus_kva.imag,
                "voltage_pu": voltage,
            },
        )
        self.writer.append(
            "branches",
            {
                "step": np.repeat(steps, carried.loss_kw.shape[1]),
                "branch": names.branch.at(branch),
                "from_bus": names.branch_end.at(names.from_bus[branch]),
                "to_bus": names.branch_end.at(names.to_bus[branch]),
                "current_a": carried.current_a,
                "loading_percent": loading,
                "loss_kw": carried.loss_kw,
            },
        )
        broken = self._violations(steps, flow, alone, factor, grid_kw)
        regions = {
            "load_kw": grid.by_region(bus_kva.real, 0 * grid_kw),
            "stations_kw": grid.by_region(0 * bus_kva.real, grid_kw),
            "loading_percent": 100 * np.abs(flow.substation_kva) / (feeder.substation_kva * on_substations),
        }
        count = len(feeder.roots)
        region = Names(feeder.substation).at(np.tile(np.arange(count), len(steps)))
        self.writer.append("regions", {"step": np.repeat(steps, count), "region": region, **regions})
        self.regions.add(**regions)
        self.per_step.append(
            pd.DataFrame(
                {
                    "solved": flow.solved,
                    "load_kw": bus_kva.real.sum(axis=1),
                    "stations_kw": grid_kw.sum(axis=1),
                    "loss_kw": np.where(flow.solved, carried.loss_kw.sum(axis=1), np.nan),
                    "min_voltage_pu": voltage.min(axis=1),
                    "max_loading_percent": np.fmax.reduce(loading, axis=1, initial=np.nan),
                    "base_loss_kw": np.where(alone.solved, unloaded.loss_kw.sum(axis=1), np.nan),
                    "base_min_voltage_pu": alone.bus_voltage_pu.min(axis=1),
                    "base_max_loading_percent": np.fmax.reduce(base_loading, axis=1, initial=np.nan),
                    "violated": np.isin(steps, broken.step),
                    "violated_by_fleet": np.isin(steps, broken.step[broken.cause != "base"]),
                }
            )
        )

    def _violations(self, steps: np.ndarray, flow: Flow, alone: Flow, factor: Floats, grid_kw: Floats) -> pd.DataFrame:
        """`alone` is the flow without the stations, which tells who caused each."""
        connections = self.case.system.grid.connections
        unsolved = np.flatnonzero(~flow.solved)
        nothing = np.full(len(unsolved), np.nan)
        cause = np.where(alone.solved[unsolved], "fleet", "base")
        parts = [(steps[unsolved], "no_solution", np.full(len(unsolved), ""), nothing, nothing, "", nothing, cause)]
        both = gauges(flow, factor, connections, grid_kw), gauges(alone, factor, connections, 0 * grid_kw)
        for gauge, base in zip(*both, strict=True):
            at = np.nonzero(gauge.beyond(gauge.limit))
            over = np.column_stack([each.beyond(each.limit).sum(axis=0) for each in (gauge, base)])
            for row in np.flatnonzero(over.any(axis=1)):
                key = gauge.kind, str(gauge.element[row])
                self._over[key] = self._over.get(key, 0) + over[row]
            by_base, worse = base.beyond(base.limit)[at], gauge.beyond(base.value)[at]
            cause = np.where(by_base, np.where(worse, "worsened", "base"), "fleet")
            element, limit = gauge.element[at[1]], np.broadcast_to(gauge.limit, gauge.value.shape)[at]
            parts.append((steps[at[0]], gauge.kind, element, gauge.value[at], limit, gauge.unit, base.value[at], cause))
        names = ("step", "kind", "element", "value", "limit", "unit", "base_value", "cause")
        columns = {
            name: np.concatenate([np.full(len(part[0]), part[k]) for part in parts]) for k, name in enumerate(names)
        }
        order = np.argsort(columns["step"], kind="stable")
        columns = {name: values[order] for name, values in columns.items()}
        self.writer.append("violations", columns)
        broken = pd.DataFrame(columns)
        self.worst.add(broken)
        return broken
