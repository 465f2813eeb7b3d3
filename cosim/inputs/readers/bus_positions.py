"""Where a pandapower network's buses are on the map."""

import json
from typing import Any

import numpy as np
import pandas as pd

from cosim.core.arrays import Floats, Labels
from grids.balanced.from_pandapower import bus_labels

_WIDEST_DEGREES = 2.0
_FROM_ORIGIN = 10  # spans: a drawing lies around its origin, and a town far from it


def bus_degrees(net: Any, labels: Labels) -> Floats:
    """(bus, 2) longitude and latitude of these buses; NaN where unknown.

    Columns `lon` and `lat` are believed. Geodata is as often a drawing, so it counts only if it is plainly in degrees.
    """
    named = net.bus.reindex(columns=["lon", "lat"]).apply(pd.to_numeric, errors="coerce").to_numpy(float)
    drawn = np.array([_point(geo) for geo in net.bus.get("geo", [None] * len(named))], float).reshape(-1, 2)
    degrees = named if np.isfinite(named).any() or not _is_plainly_degrees(drawn) else drawn
    degrees = np.where(_is_possible(degrees)[:, None], degrees, np.nan)
    row = {label: at for at, label in enumerate(bus_labels(net).values())}
    return np.asarray(degrees[[row[label] for label in labels.tolist()]])


def _point(geo: object) -> tuple[float, float]:
    try:
        x, y, *_ = (json.loads(geo) if isinstance(geo, str) else geo)["coordinates"]  # type: ignore[index]
        return float(x), float(y)
    except (ValueError, TypeError, LookupError, OverflowError, RecursionError):
        return np.nan, np.nan


def _is_possible(points: Floats) -> np.ndarray:
    """Zero for both is how tables say that they do not know."""
    return np.asarray((np.abs(points) <= [180, 90]).all(axis=1) & points.any(axis=1))


def _is_plainly_degrees(points: Floats) -> bool:
    given = points[np.isfinite(points).all(axis=1) & points.any(axis=1)]
    if not len(given) or not _is_possible(given).all():
        return False
    span = np.ptp(given, axis=0).max()
    return bool(0 < span < _WIDEST_DEGREES and np.abs(given).max() > _FROM_ORIGIN * span)
