"""Each region's load, how it ramps and how high it peaks. A region is all that one source feeds."""

from typing import Any

import numpy as np

from cosim.core.arrays import Floats
from cosim.inputs.case.case import Case


class RegionMetrics:
    saved_state = ("_held", "_held_from", "_city", "_regions", "_peak", "_base_peak", "_loading")

    def __init__(self, case: Case) -> None:
        self.case = case
        clock = case.system.clock
        settings = case.settings.metrics
        self._span = round(60 * settings.ramping_minutes / clock.step_s) if settings.ramping_minutes else 1
        count = len(case.system.grid.elements.sources.label)
        self._held = np.zeros((0, count))  # whole intervals not yet stepped from, and a part
        self._held_from = 0
        self._city = self._regions = 0.0
        self._peak, self._base_peak = np.full((2, count), -np.inf)
        self._loading = np.nan

    def add(self, load_kw: Floats, stations_kw: Floats, loading_percent: Floats) -> None:
        """Each is (step, region), for the next stretch of steps."""
        total = load_kw + stations_kw
        clock = self.case.system.clock
        settings = self.case.settings.metrics
        self._peak = np.maximum(self._peak, total.max(axis=0))
        self._base_peak = np.maximum(self._base_peak, load_kw.max(axis=0))
        self._loading = np.fmax.reduce(loading_percent, axis=None, initial=self._loading)
        rows = np.vstack([self._held, total])
        whole = len(rows) // self._span
        means = rows[: whole * self._span].reshape(whole, self._span, rows.shape[1]).mean(axis=1)
        hour = clock.time_of_day_s((self._held_from + np.arange(whole) * self._span) * clock.step_s) / 3600
        first = settings.ramping_from_hour
        last = settings.ramping_to_hour
        inside = (hour >= first) & (hour <= last) if first <= last else (hour >= first) | (hour <= last)
        change = np.diff(means, axis=0)[inside[1:] & inside[:-1]]
        self._city += float(np.abs(change.sum(axis=1)).sum())
        self._regions += float(np.abs(change).mean(axis=1).sum())
        done = max(whole - 1, 0) * self._span
        self._held = rows[done:]
        self._held_from = self._held_from + done

    def figures(self) -> dict[str, Any]:
        increase = 100 * (self._peak / np.where(self._base_peak > 0, self._base_peak, np.nan) - 1)
        return {
            "city_ramping_kw": self._city,
            "region_ramping_kw": self._regions,
            "max_peak_increase_percent": np.fmax.reduce(increase),
            "peak_increase_percent": dict(
                zip(self.case.system.grid.elements.sources.label.tolist(), increase, strict=True)
            ),
            "max_substation_percent": self._loading,
        }
