"""The table of transformer temperatures, and its figures in the summary."""

from typing import Any

import numpy as np
import pyarrow as pa

from cosim.core.arrays import Floats
from cosim.inputs.case.transformers import Thermal
from cosim.outputs.results.writing import TableWriter, cells
from grids.simulator import SolvedSteps
from grids.thermal import NORMAL_LIFE_HOURS, Heating

_SIDES = ("", "base_")  # the prefixes of names with the stations, and without
_MOST_AGED = 10


class HeatingRecord:
    saved_state = ("_heating", "_twin", "_hottest_c", "_lost_hours", "_held_steps")

    def __init__(self, thermal: Thermal, step_s: float, writer: TableWriter) -> None:
        self._thermal = thermal
        self._step_hours = step_s / 3600
        self._writer = writer
        self._heating = Heating(thermal.covered.constants, step_s / 60)
        self._twin = Heating(thermal.covered.constants, step_s / 60)
        shape = (len(_SIDES), len(thermal.covered.label))
        self._hottest_c = np.full(shape, -np.inf)
        self._lost_hours = np.zeros(shape)
        self._held_steps = 0

    def add(self, solved: SolvedSteps) -> None:
        covered = self._thermal.covered
        load = covered.load(solved.flows, solved.station_kva)
        base_load = covered.load(solved.twin, 0 * solved.station_kva)
        if solved.steps[0] == 0:
            self._write_inventory()
            self._heating.settle(base_load[0])
            self._twin.settle(base_load[0])
        self._held_steps += int(np.isnan(load + base_load).any(axis=1).sum())
        ambient_c = covered.ambient_c[solved.steps]
        step, at = cells(solved.steps, load)
        columns = {
            "step": step,
            "transformer": pa.array(covered.label, pa.string()).take(at),
            "ambient_c": covered.ambient_c[step],
        }
        for side, (heating, share) in enumerate(((self._heating, load), (self._twin, base_load))):
            found = heating.advance(share, ambient_c)
            self._hottest_c[side] = np.maximum(self._hottest_c[side], found.hot_spot_c.max(axis=0))
            self._lost_hours[side] += found.ageing_factor.sum(axis=0) * self._step_hours  # (7)
            named = {"load_percent": 100 * share, **vars(found)}
            columns |= {_SIDES[side] + name: values for name, values in named.items()}
        self._writer.append("transformers", columns)

    def figures(self) -> dict[str, Any]:
        """Each is the most of any one transformer, or None if none is covered."""
        covered = self._thermal.covered
        added_hours = self._lost_hours[0] - self._lost_hours[1]
        each: dict[str, Floats] = {"added_loss_of_life_hours": added_hours}
        for side, prefix in enumerate(_SIDES):
            each[f"{prefix}max_hot_spot_c"] = self._hottest_c[side]
            each[f"{prefix}loss_of_life_hours"] = self._lost_hours[side]
        each["loss_of_life_percent"] = 100 * self._lost_hours[0] / NORMAL_LIFE_HOURS
        most_aged = [
            {"transformer": covered.label[at], "nameplate_kva": covered.nameplate_kva[at]}
            | {name: values[at] for name, values in each.items()}
            for at in np.argsort(-added_hours, kind="stable")[:_MOST_AGED]
        ]
        return {
            **{name: max(values, default=None) for name, values in each.items()},
            "transformers_covered": len(covered.label),
            "held_load_steps": self._held_steps,
            "most_aged": most_aged,
        }

    def _write_inventory(self) -> None:
        columns = dict(vars(self._thermal.inventory))
        self._writer.append("inputs/transformers", {"transformer": columns.pop("label"), **columns})
