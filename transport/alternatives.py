"""The routes worth choosing between for one drive."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from transport.roads import Floats, Ints
from transport.routing import Router, Routes

_SMALL_MAP_NODES = 64  # up to which one search finds the routes to every node


@dataclass(frozen=True)
class Option:
    roads: Ints | None  # None leaves it to the world to find the fastest
    km: float
    seconds: float
    takes_up: tuple[tuple[int, int], ...]  # (road, step) of limited capacity


class Alternatives:
    """The fastest route, the shortest, and ways round roads of limited capacity: at most `most` in all."""

    def __init__(self, router: Router, most: int) -> None:
        self.router = router
        self.roads = router.roads
        self.most = most
        self._limited = np.isfinite(self.roads.capacity)
        self._has_limits = bool(self._limited.any())
        # With one traffic state and no capacity, the time of departure changes nothing.
        self._timeless = len(self.roads.seconds) == 1 and not self._has_limits
        self._is_small = len(self.roads.node) <= _SMALL_MAP_NODES and not router.compiled
        self._options = lru_cache(maxsize=100_000)(self._search)
        self._shortest = lru_cache(maxsize=100_000)(self._least_km)
        self._to_every_node = lru_cache(maxsize=10_000)(self._fastest_from)

    def options(self, origin: int, destination: int, depart_s: float, loop_km: float = 0.0) -> list[Option]:
        """The fastest comes first. Empty if the destination cannot be reached."""
        return self._options(origin, destination, 0.0 if self._timeless else depart_s, loop_km)

    def _search(self, origin: int, destination: int, depart_s: float, loop_km: float) -> list[Option]:
        if self._is_small and origin != destination:
            routes = self._to_every_node(origin, depart_s)
            at = destination
        else:
            routes = self.router.trips(*_query(origin, destination, depart_s), np.array([loop_km]))
            at = 0
        if routes.km[at] == np.inf:
            return []
        options = [self._option(routes[at], depart_s, float(routes.arrive_s[at]))]
        if origin == destination or self.most == 1:
            return options
        shortest, least_km = self._shortest(origin, destination)
        if least_km < options[0].km - 1e-9:
            options.append(self._option(shortest, depart_s, self.roads.timetable(shortest, depart_s)[-1]))
        detours = [[road] for road in self._tightest(routes[at])] if self._has_limits else []
        while detours and len(options) < self.most:
            avoid = detours.pop(0)
            found = self.router.fastest(*_query(origin, destination, depart_s), np.array(avoid))
            if found.km[0] < np.inf and not any(np.array_equal(found[0], np.asarray(each.roads)) for each in options):
                options.append(self._option(found[0], depart_s, float(found.arrive_s[0])))
                detours += [[*avoid, road] for road in self._tightest(found[0])]
        return options

    def _option(self, route: Ints, depart_s: float, arrive_s: float) -> Option:
        takes_up = tuple(self.roads.steps_on(route, depart_s)) if self._has_limits else ()
        return Option(route, float(self.roads.length_km[route].sum()), arrive_s - depart_s, takes_up)

    def _least_km(self, origin: int, destination: int) -> tuple[Ints, float]:
        route = self.router.shortest(origin, destination)
        return route, float(self.roads.length_km[route].sum())

    def _fastest_from(self, origin: int, depart_s: float) -> Routes:
        size = len(self.roads.node)
        return self.router.fastest(np.full(size, origin), np.arange(size), np.full(size, depart_s))

    def _tightest(self, route: Ints) -> list[int]:
        return sorted(route[self._limited[route]].tolist(), key=lambda road: self.roads.capacity[road])


def _query(origin: int, destination: int, depart_s: float) -> tuple[Ints, Ints, Floats]:
    return np.array([origin]), np.array([destination]), np.array([depart_s])
