"""What results hold of an unbalanced network beyond its buses and branches."""

from typing import Any

import numpy as np
import pandas as pd

from cosim.core.arrays import Floats
from cosim.outputs.recording.inputs import CaseNames
from cosim.outputs.results.writing import Names, TableWriter, cells
from grids.elements import Flows
from grids.phases import Phases
from grids.simulator import SolvedSteps

_OPERATIONS = ("tap_operations", "capacitor_operations")


def write_phases(writer: TableWriter, names: CaseNames, phases: Phases, solved: SolvedSteps) -> None:
    found = solved.flows.phases
    twin = solved.twin.phases
    assert found is not None and twin is not None
    step, at = cells(solved.steps, found.voltage_pu)
    columns = {"bus": names.bus.at(phases.buses.bus[at]), "phase": Names(phases.buses.phase).at(at)}
    writer.append("phases", {"step": step, **columns, "voltage_pu": found.voltage_pu})
    step, at = cells(solved.steps, found.tap)
    columns = {"tap": found.tap.astype(np.int64), "base_tap": twin.tap.astype(np.int64)}
    writer.append("taps", {"step": step, "regulator": phases.regulators[at], **columns})
    step, at = cells(solved.steps, found.steps_in)
    columns = {"steps_in": found.steps_in.astype(np.int64), "base_steps_in": twin.steps_in.astype(np.int64)}
    writer.append("capacitors", {"step": step, "capacitor": phases.capacitors[at], **columns})


def phase_figures(flows: Flows) -> dict[str, Floats]:
    """Columns of `steps`."""
    if flows.phases is None:
        return {}
    return {
        "max_voltage_pu": flows.phases.voltage_pu.max(axis=1),
        "max_unbalance_percent": np.fmax.reduce(flows.phases.unbalance_percent, axis=1, initial=np.nan),
        **{name: getattr(flows.phases, name) for name in (*_OPERATIONS, "settled")},
    }


def phase_summary(steps: pd.DataFrame) -> dict[str, Any]:
    """With the stations, and without them."""
    if "settled" not in steps:
        return {}
    figures: dict[str, Any] = {}
    for side in ("", "base_"):
        figures |= {side + name: steps[side + name].sum() for name in _OPERATIONS}
        figures |= {side + name: steps[side + name].max() for name in ("max_voltage_pu", "max_unbalance_percent")}
    return figures | {"unsettled_steps": (~steps.settled).sum()}
