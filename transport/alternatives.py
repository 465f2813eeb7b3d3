"""The routes worth choosing between for one drive."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from transport.roads import Ints
from transport.routing import Router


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
        # With one traffic state and no capacity, the time of departure changes nothing.
        self._timeless = len(self.roads.seconds) == 1 and not self._limited.any()
        self._options = lru_cache(maxsize=100_000)(self._search)
        self._shortest = lru_cache(maxsize=100_000)(router.shortest)

    def options(self, origin: int, destination: int, depart_s: float, loop_km: float = 0.0) -> list[Option]:
        """The fastest comes first. Empty if the destination cannot be reached."""
        return self._options(origin, destination, 0.0 if self._timeless else depart_s, loop_km)

    def _search(self, origin: int, destination: int, depart_s: float, loop_km: float) -> list[Option]:
        query = np.array([origin]), np.array([destination]), np.array([depart_s])
        fastest = self.router.trips(*query, np.array([loop_km]))
        if fastest.km[0] == np.inf:
            return []
        routes = {tuple(fastest[0]): fastest[0]}
        if origin != destination:
            shortest = self._shortest(origin, destination)
            if self.roads.length_km[shortest].sum() < fastest.km[0] - 1e-9 and self.most > 1:
                routes[tuple(shortest)] = shortest
            detours = [[road] for road in self._tightest(fastest[0])]
            while detours and len(routes) < self.most:
                avoid = detours.pop(0)
                found = self.router.fastest(*query, avoid=np.array(avoid))
                if found.km[0] < np.inf and tuple(found[0]) not in routes:
                    routes[tuple(found[0])] = found[0]
                    detours += [[*avoid, road] for road in self._tightest(found[0])]
        return [
            Option(
                route,
                float(self.roads.length_km[route].sum()),
                self.roads.timetable(route, depart_s)[-1] - depart_s,
                tuple(self.roads.steps_on(route, depart_s)) if self._limited.any() else (),
            )
            for route in routes.values()
        ]

    def _tightest(self, route: Ints) -> list[int]:
        return sorted(route[self._limited[route]].tolist(), key=lambda road: self.roads.capacity[road])
