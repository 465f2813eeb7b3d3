"""A directed road graph whose travel times change from step to step."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]
Labels = NDArray[np.str_]

TICKS_PER_S = 512  # times are whole ticks, so that their sums and comparisons are exact in floating point


def to_ticks(seconds: Floats) -> Floats:
    """Round up to whole ticks."""
    return np.asarray(np.ceil(np.asarray(seconds, dtype=float) * TICKS_PER_S - 1e-4) / TICKS_PER_S + 0.0)


@dataclass(frozen=True)
class Roads:
    """A vehicle takes the travel time that holds when it enters a road."""

    node: Labels
    passable: Flags  # per node; a route may start or end at any node, but pass only through these
    tail: Ints
    head: Ints
    length_km: Floats
    capacity: Floats  # fleet vehicles that may use the road within one step; inf for no limit
    seconds: Floats  # (traffic state, road), in whole ticks, with speed limits applied
    state_of_step: Ints  # the last entry holds for all later steps
    step_s: float
    closed: Flags | None = None  # like `seconds`: may not be entered

    def capacity_at(self, time_s: float) -> Floats:
        return (
            self.capacity if self.closed is None else np.where(self.closed[self.state_at(time_s)], 0.0, self.capacity)
        )

    def state_at(self, time_s: float) -> int:
        return int(self.state_of_step[min(int(time_s // self.step_s), len(self.state_of_step) - 1)])

    @cached_property
    def loop(self) -> Ints:
        """Per node, the road that a trip within it takes (zones have one), or -1."""
        loop = np.full(len(self.node), -1)
        loops = np.flatnonzero(self.tail == self.head)
        loops = loops[~self.passable[self.tail[loops]]]
        loop[self.tail[loops]] = loops
        return loop

    def timetable(self, route: Ints, depart_s: float) -> list[float]:
        """When each road of a route is entered, then when the last is left, if none of them is full."""
        times = [depart_s]
        for road in route:
            times.append(times[-1] + float(self.seconds[self.state_at(times[-1]), road]))
        return times

    def steps_on(self, route: Ints, depart_s: float) -> list[tuple[int, int]]:
        """Each (road, step) of limited capacity that a route takes up."""
        times = self.timetable(route, depart_s)
        return [
            (int(road), step)
            for road, enter, leave in zip(route, times, times[1:], strict=False)
            if self.capacity[road] < np.inf
            for step in range(int(enter // self.step_s), int(-(-leave // self.step_s)))
        ]
