"""The grid's tables, written a batch of steps at a time."""

from typing import Any

import numpy as np
import pandas as pd

from cosim.core.arrays import Floats, Ints
from cosim.inputs.case.case import Case
from cosim.outputs.recording.heating_record import HeatingRecord
from cosim.outputs.recording.inputs import CaseNames
from cosim.outputs.recording.phase_record import phase_figures, write_phases
from cosim.outputs.recording.regions import RegionMetrics
from cosim.outputs.results.worst import WorstViolations
from cosim.outputs.results.writing import Names, TableWriter, cells
from grids.elements import Flows
from grids.simulator import SolvedSteps


class GridRecord:
    saved_state = ("regions", "per_step", "worst", "heating", "_steps_over")

    def __init__(self, case: Case, names: CaseNames, writer: TableWriter) -> None:
        self.system = case.system
        self.names = names
        self.writer = writer
        self.regions = RegionMetrics(case)
        self.per_step: list[pd.DataFrame] = []
        self.worst = WorstViolations()
        self.heating = HeatingRecord(case.thermal, case.system.clock.step_s, writer) if case.thermal else None
        self._steps_over: dict[tuple[str, str], Ints] = {}  # per limit: with the stations, and without

    def minutes_over(self) -> list[dict[str, Any]]:
        minutes = self.system.clock.step_s / 60
        return [
            {"kind": kind, "element": element, "minutes": steps[0] * minutes, "base_minutes": steps[1] * minutes}
            for (kind, element), steps in sorted(self._steps_over.items(), key=lambda item: (-item[1][0], item[0]))
        ]

    def add(self, solved: SolvedSteps) -> None:
        elements = self.system.grid.elements
        loading = solved.flows.branch_percent(elements, solved.rating_factor)
        base_loading = solved.twin.branch_percent(elements, solved.rating_factor)
        self._write_buses(solved)
        self._write_branches(solved, loading)
        self._write_regions(solved)
        if elements.phases is not None:
            write_phases(self.writer, self.names, elements.phases, solved)
        if self.heating is not None:
            self.heating.add(solved)
        self.writer.append("violations", solved.violations.rows)
        broken = pd.DataFrame(solved.violations.rows)
        self.worst.add(broken)
        for limit, steps in solved.violations.steps_over.items():
            self._steps_over[limit] = self._steps_over.get(limit, 0) + steps
        figures = {
            "solved": solved.flows.solved,
            "load_kw": solved.bus_kva.real.sum(axis=1),
            "stations_kw": solved.station_kva.real.sum(axis=1),
            **_figures(solved.flows, loading),
            **{f"base_{name}": values for name, values in _figures(solved.twin, base_loading).items()},
            "violated": np.isin(solved.steps, broken.step),
            "violated_by_fleet": np.isin(solved.steps, broken.step[broken.cause != "base"]),
        }
        self.per_step.append(pd.DataFrame(figures))

    def _write_buses(self, solved: SolvedSteps) -> None:
        step, bus = cells(solved.steps, solved.bus_kva)
        columns = {
            "step": step,
            "bus": self.names.bus.at(bus),
            "load_kw": solved.bus_kva.real,
            "load_kvar": solved.bus_kva.imag,
            "voltage_pu": solved.flows.voltage_pu,
        }
        self.writer.append("buses", columns)

    def _write_branches(self, solved: SolvedSteps, loading: Floats) -> None:
        names = self.names
        step, branch = cells(solved.steps, loading)
        columns = {
            "step": step,
            "branch": names.branch.at(branch),
            "from_bus": names.branch_end.at(names.from_bus[branch]),
            "to_bus": names.branch_end.at(names.to_bus[branch]),
            "current_a": solved.flows.current_a,
            "loading_percent": loading,
            "loss_kw": solved.flows.loss_kw,
        }
        self.writer.append("branches", columns)

    def _write_regions(self, solved: SolvedSteps) -> None:
        grid = self.system.grid
        load_kw = solved.bus_kva.real
        station_kw = solved.station_kva.real
        columns = {
            "load_kw": grid.by_region(load_kw, 0 * station_kw),
            "stations_kw": grid.by_region(0 * load_kw, station_kw),
            "loading_percent": solved.flows.source_percent(grid.elements, solved.rating_factor),
        }
        step, region = cells(solved.steps, columns["load_kw"])
        self.writer.append(
            "regions", {"step": step, "region": Names(grid.elements.sources.label).at(region), **columns}
        )
        self.regions.add(**columns)


def _figures(flows: Flows, loading: Floats) -> dict[str, Floats]:
    return {
        "loss_kw": np.where(flows.solved, flows.loss_kw.sum(axis=1), np.nan),
        "min_voltage_pu": flows.every_voltage_pu.min(axis=1),
        "max_loading_percent": np.fmax.reduce(loading, axis=1, initial=np.nan),
        **phase_figures(flows),
    }
