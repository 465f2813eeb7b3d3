"""Passengers to expect, as a smoothed rate that is learned from example trips."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cosim.core.arrays import Floats
from cosim.core.clock import DAY_S
from transport.demand import Requests

SMOOTHING_S = 3600.0  # an example counts less with its distance in time, and not at all beyond this
_FADES_S = 2 * 3600.0  # how long the last hour says something about the hours to come
_LEAST_SPAN_S = 600.0  # so that a run's first few requests do not make a huge rate
_DAYS_REMEMBERED = 7

Weighted = tuple[Requests, Floats]  # example trips, and how many requests an hour each stands for


@dataclass(frozen=True)
class ExpectedDemand:
    """The usual demand at each time, which gives way to the last hour's as far as that has proved it wrong."""

    examples: Requests  # other days, laid over the run's own times; in order of time, like `so_far`
    days: int  # how many; with none, the usual demand is that of the run so far
    end_s: float
    so_far: Requests
    now_s: float

    def around(self, time_s: float, most: int) -> Weighted:
        """What to expect at a moment to come, as an even sample of about `most` examples from each source."""
        recent = self._distrust * np.exp(-(time_s - self.now_s) / _FADES_S)
        parts = [(trips, (1 - recent) * rate) for trips, rate in self._usual(time_s, most)]
        if recent > 0.01:
            trips, rate = _smoothed(self.so_far, self.now_s, self.now_s, most)
            parts.append((trips, recent * rate))
        every = parts[0][0]
        for trips, _ in parts[1:]:
            every = every.join(trips)
        return every, np.concatenate([rate for _, rate in parts])

    def _usual(self, time_s: float, most: int) -> list[Weighted]:
        if self.days:
            trips, rate = _smoothed(self.examples, min(time_s, self.end_s), self.end_s, most)
            return [(trips, rate / self.days)]
        earlier = time_s - DAY_S * np.arange(1, time_s // DAY_S + 1)
        same_time = [
            _smoothed(self.so_far, each, self.now_s, most) for each in earlier[earlier <= self.now_s][:_DAYS_REMEMBERED]
        ]
        if same_time:
            return [(trips, rate / len(same_time)) for trips, rate in same_time]
        trips = self.so_far.take(slice(None, None, len(self.so_far) // most + 1))
        mean_rate = 3600 * len(self.so_far) / max(self.now_s, _LEAST_SPAN_S)
        return [(trips, np.full(len(trips), mean_rate / max(len(trips), 1)))]

    @cached_property
    def _distrust(self) -> float:
        """From 0, where the last hour differs from the usual by no more than chance, to 1."""
        if not self.days and self.now_s < DAY_S + SMOOTHING_S:
            return 1.0
        usual, days, until_s = (
            (self.examples, self.days, self.now_s) if self.days else (self.so_far, 1, self.now_s - DAY_S)
        )
        called = np.ptp(np.searchsorted(self.so_far.time_s, [self.now_s - SMOOTHING_S, self.now_s], "right"))
        expected = np.ptp(np.searchsorted(usual.time_s, [until_s - SMOOTHING_S, until_s], "right")) / days
        beyond_chance = abs(called - expected) - np.sqrt(called + expected / days)
        return float(np.clip(4 * beyond_chance / (called + expected + 1), 0, 1))


def _smoothed(trips: Requests, centre_s: float, until_s: float, most: int) -> Weighted:
    """By a triangle about `centre_s`. The trips cover the time from the run's start to `until_s`."""
    first, end = np.searchsorted(trips.time_s, [centre_s - SMOOTHING_S, centre_s + SMOOTHING_S])
    near = trips.take(slice(first, end, (end - first) // most + 1))
    nearness = 1 - np.abs(near.time_s - centre_s) / SMOOTHING_S
    sides = np.clip([centre_s, until_s - centre_s], 0, SMOOTHING_S)
    area_s = max(float((sides - sides**2 / (2 * SMOOTHING_S)).sum()), _LEAST_SPAN_S)
    return near, nearness * (end - first) / max(len(near), 1) * 3600 / area_s
