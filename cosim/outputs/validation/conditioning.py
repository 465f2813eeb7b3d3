"""Make any feeder solvable by pandapower, whose Newton method divides by every impedance.

Across a tiny impedance the voltage drop is lost in rounding, and with it the current. Such an impedance is raised
until its current can be told, which leaves its drop far below the audit's tolerance.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

LEAST_DROP_PU = 1e-8  # across any branch, if it carried the whole load
_USUAL_TOLERANCE_MVA = 1e-8


@dataclass(frozen=True)
class Conditioning:
    tolerance_mva: float  # the least mismatch that rounding lets the method reach
    added_drop_pu: float  # the most that the raised impedances can change a voltage
    has_reactance: bool  # in every branch; a DC power flow, the usual first guess, needs it


def condition(net: Any, switches: pd.Index, peak_mva: float) -> Conditioning:
    """Change `net` in place. The rated `switches` between buses get an impedance, so that they have a current."""
    net.sn_mva = 1.0  # pandapower applies its tolerance per unit
    least = LEAST_DROP_PU / max(peak_mva, 0.1)
    line = net.line
    trafo = net.trafo
    kv = net.bus.vn_kv
    net.switch.loc[switches, "z_ohm"] = least * kv[net.switch.bus[switches]].to_numpy() ** 2

    base_ohm = kv[line.from_bus].to_numpy() ** 2 * line.parallel
    ideal = line.length_km * np.hypot(line.r_ohm_per_km, line.x_ohm_per_km) == 0
    for column in ("c_nf_per_km", "g_us_per_km"):
        line.loc[ideal, column] *= line.length_km[ideal]
    line.loc[ideal, ["length_km", "r_ohm_per_km"]] = [1.0, 0.0]
    line.loc[ideal, "x_ohm_per_km"] = 1e-9 * least * base_ohm[ideal]
    line_pu = line.length_km * np.hypot(line.r_ohm_per_km, line.x_ohm_per_km) / base_ohm
    trafo_pu = trafo.vk_percent.abs() / 100 / trafo.sn_mva / trafo.parallel

    raised = len(switches)
    smallest = least if len(switches) else np.inf
    for table, size, ends, columns in (
        (line, line_pu, ["from_bus", "to_bus"], ["r_ohm_per_km", "x_ohm_per_km"]),
        (trafo, trafo_pu, ["hv_bus", "lv_bus"], ["vkr_percent", "vk_percent"]),
    ):
        size = size.where(table.in_service.astype(bool))
        # Parallel branches are raised alike, so that they share their current as before.
        lowest = size.groupby([table[ends].min(axis=1), table[ends].max(axis=1)]).transform("min")
        factor = (least / lowest).clip(lower=1).fillna(1)
        table[columns] = table[columns].mul(factor, axis=0)
        raised += (factor > 1).sum()
        smallest = np.fmin(smallest, (size * factor).min())
    has_reactance = (line.x_ohm_per_km != 0).all() and (trafo.vk_percent.abs() > trafo.vkr_percent).all()
    rounding_mva = 4 * float(np.finfo(float).eps) / smallest
    return Conditioning(max(_USUAL_TOLERANCE_MVA, rounding_mva), raised * LEAST_DROP_PU, bool(has_reactance))
