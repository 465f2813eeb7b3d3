"""The grid's side of a run: AC power flows over a stretch of steps, and every limit that they break."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from cosim.arrays import Floats
from cosim.case.load import Case
from cosim.results.inputs import CaseNames
from cosim.results.regions import RegionMetrics
from cosim.results.worst import WorstViolations
from cosim.results.writing import Names, TableWriter
from grids.feeder import Complexes
from grids.powerflow import Flow, branch_flow
from grids.violations import gauges


@dataclass
class GridRecord:
    case: Case
    names: CaseNames
    writer: TableWriter
    regions: RegionMetrics
    per_step: list[pd.DataFrame] = field(default_factory=list)
    worst: WorstViolations = field(default_factory=WorstViolations)

    def add(self, steps: np.ndarray, grid_kw: Floats) -> None:
        grid, names = self.case.system.grid, self.names
        feeder = grid.feeder
        bus_kva = self.case._base_load.bus_kva(steps[0], steps[-1] + 1)
        flow = grid.flow(bus_kva, grid_kw)
        voltage, carried = flow.bus_voltage_pu, branch_flow(flow)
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
                "from_bus": names.bus.at(names.from_bus[branch]),
                "to_bus": names.bus.at(names.to_bus[branch]),
                "current_a": carried.current_a,
                "loading_percent": carried.loading_percent,
                "loss_kw": carried.loss_kw,
            },
        )
        broken = self._violations(steps, flow, bus_kva, grid_kw)
        regions = {
            "load_kw": grid.by_region(bus_kva.real, 0 * grid_kw),
            "stations_kw": grid.by_region(0 * bus_kva.real, grid_kw),
            "loading_percent": 100 * np.abs(flow.substation_kva) / feeder.substation_kva,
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
                    "max_loading_percent": np.fmax.reduce(carried.loading_percent, axis=1, initial=np.nan),
                    "violated": np.isin(steps, broken.step),
                    "violated_by_fleet": np.isin(steps, broken.step[broken.cause != "base"]),
                }
            )
        )

    def _violations(self, steps: np.ndarray, flow: Flow, bus_kva: Complexes, grid_kw: Floats) -> pd.DataFrame:
        """Each step that breaks a limit is solved again without the stations, which tells who caused it."""
        grid = self.case.system.grid
        connections, bad = grid.connections, ~flow.solved
        for gauge in gauges(flow, connections, grid_kw):
            bad |= gauge.beyond(gauge.limit).any(axis=1)
        steps, grid_kw, flow = steps[bad], grid_kw[bad], Flow(flow.feeder, flow.voltage[bad], flow.current[bad])
        alone = grid.flow(bus_kva[bad], 0 * grid_kw)
        unsolved = np.flatnonzero(~flow.solved)
        nothing = np.full(len(unsolved), np.nan)
        cause = np.where(alone.solved[unsolved], "fleet", "base")
        parts = [(steps[unsolved], "no_solution", np.full(len(unsolved), ""), nothing, nothing, "", nothing, cause)]
        for gauge, base in zip(
            gauges(flow, connections, grid_kw), gauges(alone, connections, 0 * grid_kw), strict=True
        ):
            at = np.nonzero(gauge.beyond(gauge.limit))
            by_base, worse = base.beyond(base.limit)[at], gauge.beyond(base.value)[at]
            cause = np.where(by_base, np.where(worse, "worsened", "base"), "fleet")
            element, limit = gauge.element[at[1]], gauge.limit[at[1]]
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
