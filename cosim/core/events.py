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
    limit_kw: float = np.inf  # of a demand response: on the stations' net load

    def known_at(self, step: int) -> bool:
        return self.announced or self.first <= step

    def holds(self, steps: np.ndarray) -> np.ndarray:
        return np.asarray((steps >= self.first) & (steps < self.end))


class Timeline:
    """`known_at` is the step whose knowledge is asked for. Without it, the answer is the truth."""

    def __init__(self, system: System, events: tuple[Event, ...]) -> None:
        self.system = system
        self.events = events
        self._now = system
        self._outages = [False] * len(self._of("station_outage", None))  # which hold in `_now`
        self._closures = [False] * len(self._of("road_closure", None))  # which are known in it

    def plugs(self, steps: np.ndarray, known_at: int | None = None) -> Ints:
        """(step, charger)."""
        stations = self.system.stations
        plugs = np.broadcast_to(stations.charger_plugs, (len(steps), len(stations.charger_plugs)))
        for event in self._of("station_outage", known_at):
            plugs = plugs * ~np.outer(event.holds(steps), np.isin(stations.charger_station, event.targets))
        return plugs

    def rating_factors(self, steps: np.ndarray, known_at: int | None = None) -> Floats:
        """(step, rating)."""
        factors = np.ones((len(steps), self.system.grid.elements.ratings))
        for event in self._of("derating", known_at):
            factors[np.ix_(event.holds(steps), event.targets)] *= event.factor
        return factors

    def net_limit_kw(self, steps: np.ndarray, known_at: int | None = None) -> Floats:
        """Per step: what demand response asks the stations' net load to stay under; inf if nothing."""
        limit_kw = np.full(len(steps), np.inf)
        for event in self._of("demand_response", known_at):
            limit_kw = np.where(event.holds(steps), np.minimum(limit_kw, event.limit_kw), limit_kw)
        return limit_kw

    @cached_property
    def roads(self) -> Roads:
        return self._roads(None)

    def beginning(self, kind: str, step: int) -> Ints:
        """The targets of the events of this kind that begin at this step."""
        return np.array([at for event in self._of(kind, None) if event.first == step for at in event.targets], np.int64)

    def system_at(self, step: int) -> System:
        """With the plugs of this step, and the closures that are known in it."""
        outages = [event.first <= step < event.end for event in self._of("station_outage", None)]
        closures = [event.known_at(step) for event in self._of("road_closure", None)]
        if closures != self._closures:
            self._now = replace(self._now, roads=self._roads(step))
        if outages != self._outages:
            self._now = self._now.with_plugs(np.array(self.plugs(np.array([step]))[0]))
        self._closures = closures
        self._outages = outages
        return self._now

    def _roads(self, known_at: int | None) -> Roads:
        closures = [Closure(each.targets, each.first, each.end) for each in self._of("road_closure", known_at)]
        return with_closures(self.system.roads, closures)

    def _of(self, kind: str, known_at: int | None) -> list[Event]:
        return [each for each in self.events if each.kind == kind and (known_at is None or each.known_at(known_at))]
