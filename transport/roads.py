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
    trip_loops: int = 0  # so many of the last roads are for trips within one node, in order of node and length

    def capacity_at(self, time_s: float) -> Floats:
        return (
            self.capacity if self.closed is None else np.where(self.closed[self.state_at(time_s)], 0.0, self.capacity)
        )

    def state_at(self, time_s: float) -> int:
        return int(self.state_of_step[min(int(time_s // self.step_s), len(self.state_of_step) - 1)])

    @property
    def mapped(self) -> int:
        """How many roads come before the trips' loops."""
        return len(self.tail) - self.trip_loops

    @cached_property
    def loop(self) -> Ints:
        """Per node, the road that a trip within it usually takes, or -1: a zone's own, or its trips' median."""
        loop = np.full(len(self.node), -1)
        nodes, first, count = np.unique(self.tail[self.mapped :], return_index=True, return_counts=True)
        loop[nodes] = self.mapped + first + count // 2
        loops = np.flatnonzero((self.tail == self.head)[: self.mapped])
        loops = loops[~self.passable[self.tail[loops]]]
        loop[self.tail[loops]] = loops
        return loop

    def loops_of(self, origins: Ints, destinations: Ints, loop_km: Floats | None = None) -> Ints:
        """Per trip, the road that it takes within its one node, or -1. `loop_km` is as in `Requests`."""
        loops = np.where(origins == destinations, self.loop[origins], -1)
        if loop_km is not None and self.trip_loops:
            for trip in np.flatnonzero((loops >= 0) & (loop_km > 0)):
                loops[trip] = self._loop_by_length.get((origins[trip], loop_km[trip]), loops[trip])
        return loops

    @cached_property
    def _loop_by_length(self) -> dict[tuple[int, float], int]:
        return {
            (int(self.tail[road]), float(self.length_km[road])): road for road in range(self.mapped, len(self.tail))
        }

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
