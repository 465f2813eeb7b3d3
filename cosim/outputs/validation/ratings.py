"""The ratings of a replay, read afresh from the saved network and the case's settings."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

# From these up, a size means "no rating".
_NO_KA = 1000
_NO_MVA = 9000
_BUSES = {"line": ["from_bus", "to_bus"], "trafo": ["hv_bus", "lv_bus"], "switch": ["bus", "element"]}


@dataclass(frozen=True)
class Ratings:
    """Per branch; NaN where there is none."""

    amps: np.ndarray
    kva: np.ndarray
    winding_kv: np.ndarray  # (branch, 2), of a transformer whose kVA stands for its windings' currents


def read_ratings(
    net: Any, branches: pd.DataFrame, label: pd.Series, grid: dict[str, Any], use_max_loading: bool
) -> Ratings:
    """The case's, else the network's."""
    given = {frozenset((entry["from_bus"], entry["to_bus"])): entry for entry in grid["ratings"]}
    amps, kva = np.full((2, len(branches)), np.nan)
    winding_kv = np.full((len(branches), 2), np.nan)
    for at, (element, index) in enumerate(zip(branches.element, branches["index"], strict=True)):
        row = net[element].loc[index]
        if element == "switch":
            amps[at] = 1000 * _size(row, "in_ka", _NO_KA)
            kva[at] = _size(row, "rating_kva")
        else:
            allowed = _size(row, "max_loading_percent", default=100) / 100 if use_max_loading else 1
            scale = 1000 * allowed * _size(row, "df", default=1) * row.parallel
            amps[at] = scale * _size(row, "max_i_ka", _NO_KA) if element == "line" else _size(row, "rating_a")
            kva[at] = _size(row, "rating_kva") if element == "line" else scale * _size(row, "sn_mva", _NO_MVA)
        is_on_a_branch = element == "switch" and row.et != "b"
        entry = None if is_on_a_branch else given.get(frozenset(label[row[_BUSES[element]].tolist()]))
        if entry:
            amps[at] = entry.get("current_a", np.nan)
            kva[at] = entry.get("kva", np.nan)
        elif element == "trafo" and row.get("rated_by_current", False):
            winding_kv[at] = row.vn_hv_kv, row.vn_lv_kv
    return Ratings(amps, kva, winding_kv)


def read_supply_limits(sources: pd.DataFrame) -> dict[str, np.ndarray]:
    """For each column that bounds P or Q, its size at each source bus, in kW or kvar."""
    limits = {}
    for column in sources.columns.intersection(["max_p_mw", "min_p_mw", "max_q_mvar", "min_q_mvar"]):
        size = sources[column].astype(float) * (1 if column.startswith("max") else -1)
        total = size.fillna(np.inf).groupby(sources.bus, sort=False).sum()
        limits[column] = 1000 * total.where((total > 0) & (total < _NO_MVA)).to_numpy()
    return limits


def _size(row: pd.Series, column: str, none: float = np.inf, default: float = np.nan) -> float:
    value = row.get(column)
    return float(value) if pd.notna(value) and 0 < value < none else default
