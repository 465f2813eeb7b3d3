"""Outages, closures, deratings and surges: what holds at each step, and what is known of the steps to come."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from cosim.core.arrays import Floats, Ints
from cosim.core.system import System
from transport.closures import Closure, with_closures
from transport.roads import Roads


@dataclass(frozen=True)
class Event:
    kind: str
    first: int  # step
    end: int
    announced: bool  # else it is known, with its end, from its first step
    targets: Ints  # stations, roads, ratings (the branches, then the substations), or origin nodes
    factor: float

    def known_at(self, step: int) -> bool:
        return self.announced or self.first <= step

    def holds(self, steps: np.ndarray) -> np.ndarray:
        return np.asarray((steps >= self.first) & (steps < self.end))


class Timeline:
    """`known_at` is the step whose knowledge is asked for. Without it, the answer is the truth."""

    def __init__(self, system: System, events: tuple[Event, ...]) -> None:
        self.system, self.events = system, events
        self._now: tuple[object, System] = [], system  # which events hold and are known, and the system then

    def plugs(self, steps: np.ndarray, known_at: int | None = None) -> Ints:
        """(step, charger)."""
        stations = self.system.stations
        plugs = np.broadcast_to(stations.charger_plugs, (len(steps), len(stations.charger_plugs)))
        for event in self._of("station_outage", known_at):
            plugs = plugs * ~np.outer(event.holds(steps), np.isin(stations.charger_station, event.targets))
        return plugs

    def rating_factors(self, steps: np.ndarray, known_at: int | None = None) -> Floats:
        """(step, rating)."""
        factors = np.ones((len(steps), len(self.system.grid.rating_factor)))
        for event in self._of("derating", known_at):
            factors[np.ix_(event.holds(steps), event.targets)] *= event.factor
        return factors

    @cached_property
    def roads(self) -> Roads:
        return self._roads(None)

    def system_at(self, step: int) -> System:
        """With the plugs and ratings of this step, and the closures that are known in it."""
        key = [(event.first <= step < event.end, event.known_at(step)) for event in self.events]
        if key != self._now[0]:
            now, system = np.array([step]), self.system
            stations = replace(system.stations, charger_plugs=np.array(self.plugs(now)[0]))
            grid = system.grid.derated(self.rating_factors(now)[0])
            self._now = key, replace(system, stations=stations, grid=grid, roads=self._roads(step))
        return self._now[1]

    def _roads(self, known_at: int | None) -> Roads:
        closures = [Closure(each.targets, each.first, each.end) for each in self._of("road_closure", known_at)]
        return with_closures(self.system.roads, closures)

    def _of(self, kind: str, known_at: int | None) -> list[Event]:
        return [each for each in self.events if each.kind == kind and (known_at is None or each.known_at(known_at))]
