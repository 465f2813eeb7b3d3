"""A model's own shapes, over the steps of a run."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

_DAY_S = 86_400


@dataclass(frozen=True)
class Shape:
    """Per step."""

    active: np.ndarray
    reactive: np.ndarray | None  # None if it has none of its own
    in_kw: bool  # and not a factor


def read_shape(circuit: Any, name: str, starts: pd.DatetimeIndex, step_s: float) -> Shape | None:
    """`starts` are the steps' by the local clock. None for a shape with no points."""
    shapes = circuit.LoadShapes
    shapes.Name = name
    points = shapes.Npts
    if not points:
        return None
    interval_s = 3600 * shapes.HrInterval
    moments_s = 3600 * np.array(shapes.TimeArray) if interval_s <= 0 else None
    period_s = points * interval_s if moments_s is None else moments_s[-1]
    start_s = _seconds_into(starts, period_s)

    def per_step(values: np.ndarray) -> np.ndarray:
        if moments_s is None:
            return _mean(values, start_s / interval_s, step_s / interval_s)
        if period_s <= 0:
            return np.full(len(starts), values[-1])
        return np.asarray(np.interp((start_s + step_s / 2) % period_s, moments_s, values))

    has_reactive = bool(circuit.ActiveDSSElement.Properties("qmult").Val) and len(shapes.Qmult) == points
    reactive = per_step(np.array(shapes.Qmult)) if has_reactive else None
    return Shape(per_step(np.resize(shapes.Pmult, points)), reactive, bool(shapes.UseActual))


def _seconds_into(starts: pd.DatetimeIndex, period_s: float) -> np.ndarray:
    """Since midnight, or for a shape of more than a day since 1 January."""
    seconds = (starts - starts.normalize()).total_seconds().to_numpy()
    if round(period_s) <= _DAY_S:
        return np.asarray(seconds)
    days = starts.dayofyear.to_numpy() - 1
    if round(period_s / _DAY_S) == 365:
        past_february_28 = (starts.month > 2) | ((starts.month == 2) & (starts.day == 29))
        days = days - (starts.is_leap_year & past_february_28)
    return np.asarray(seconds + _DAY_S * days)


def _mean(values: np.ndarray, start: np.ndarray, length: float) -> np.ndarray:
    """Of a staircase that repeats. `start` and `length` are counted in points."""
    before = np.cumsum(values) - values

    def total(until: np.ndarray) -> np.ndarray:
        whole = np.floor(until).astype(np.int64)
        repeats, point = np.divmod(whole, len(values))
        return np.asarray(repeats * values.sum() + before[point] + (until - whole) * values[point])

    start = start % len(values)
    return np.asarray((total(start + length) - total(start)) / length)
