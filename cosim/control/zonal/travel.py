"""How far zones and sites are from one another, for those who will be travelling."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from cosim.control.zonal.sites import Sites
from cosim.core.arrays import Floats, Ints
from cosim.core.system import System
from transport.routing import Router

_NEVER = 1e9  # stands for no route, and survives averaging
_ACROSS = 0.7  # a trip within a zone, as a share of both its ends' ways to the centre
_MOST_DETOURS = 24  # tables that are kept


@dataclass(frozen=True)
class Travel:
    """(zone, zone) and (zone, site), in the run's first traffic."""

    zone_s: Floats
    zone_km: Floats
    site_s: Floats
    site_km: Floats


class Distances:
    """From every node to each zone's centre and to each site's closest station."""

    def __init__(self, system: System, sites: Sites, closed: tuple[System, float] | None = None) -> None:
        """`closed` is the system with its closures, and a time at which to measure them."""
        self.system = system
        self.sites = sites
        roads = system.roads
        typical = roads.seconds[:, : roads.mapped].mean(axis=1)
        self._pace = typical[roads.state_of_step] / typical[roads.state_of_step[0]]
        self._detours: dict[int, Distances] = {}  # by state of the traffic
        self._detours_for: Router | None = None

        measured, time_s = closed or (system, 0.0)
        stations = system.stations
        nodes = stations.node[stations.charger_station]
        targets = [*system.zones.centre[:, None], *(nodes[sites.of_charger == site] for site in range(len(sites)))]
        size = len(roads.node)
        pace = float(self.pace(np.array([time_s]))[0])
        self._seconds, self._km = np.full((2, size, len(targets)), _NEVER, np.float32)
        for column, ends in enumerate(targets):
            for end in np.unique(ends):
                found = measured.router.from_everywhere(end, time_s)
                seconds = found.seconds / pace
                sooner = seconds < self._seconds[found.node, column]
                self._seconds[found.node[sooner], column] = seconds[sooner]
                self._km[found.node[sooner], column] = found.km[sooner]
        self._closest_s = self._seconds[:, len(system.zones) :].min(axis=1, initial=_NEVER)

    def at(self, known: System, time_s: float) -> "Distances":
        """Around the roads that are closed at that time, as far as `known` has heard of them."""
        roads = known.roads
        state = roads.state_at(time_s)
        if roads.closed is None or not roads.closed[state].any():
            return self
        if self._detours_for is not known.router or len(self._detours) >= _MOST_DETOURS:
            self._detours = {}
            self._detours_for = known.router
        if state not in self._detours:
            first_s = float(np.argmax(roads.state_of_step == state) * roads.step_s)
            self._detours[state] = Distances(self.system, self.sites, (known, first_s))
        return self._detours[state]

    def pace(self, time_s: np.ndarray) -> Floats:
        """How many times longer driving takes at each time than in the run's first traffic."""
        steps = (time_s // self.system.clock.step_s).astype(np.int64)
        return np.asarray(self._pace[np.minimum(steps, len(self._pace) - 1)])

    def to_closest_site(self, nodes: Ints, time_s: float) -> Floats:
        return np.asarray(self._closest_s[nodes] * self.pace(np.array([time_s])), float)

    def between_zones(self, visited: Ints) -> Travel:
        """Means over each zone's nodes, weighted by how often `visited` names them."""
        zones = self.system.zones
        weight = np.bincount(np.append(visited, zones.centre), minlength=len(zones.of_node)).astype(np.float32)
        weight *= self._seconds[np.arange(len(weight)), zones.of_node] < _NEVER
        weight /= np.bincount(zones.of_node, weight)[zones.of_node]
        nodes = np.flatnonzero(weight)
        mean = sparse.csr_array((weight[nodes], (zones.of_node[nodes], nodes)), shape=(len(zones), len(weight)))
        seconds, km = (np.asarray(mean @ table, float) for table in (self._seconds, self._km))
        seconds[seconds > 86_400] = np.inf
        count = len(zones)
        return Travel(seconds[:, :count], km[:, :count], seconds[:, count:], km[:, count:])

    def trips(self, origin: Ints, destination: Ints, loop_km: Floats) -> tuple[Floats, Floats]:
        """Rough seconds in the first traffic, and km. A trip to another zone is taken to end at its centre."""
        roads = self.system.roads
        zone = self.system.zones.of_node[destination]
        inside = self.system.zones.of_node[origin] == zone
        loop = roads.loops_of(origin, destination, loop_km)
        found = []
        for table, own in ((self._seconds, roads.seconds[roads.state_of_step[0]]), (self._km, roads.length_km)):
            way = np.where(inside, _ACROSS * (table[origin, zone] + table[destination, zone]), table[origin, zone])
            found.append(np.where(loop >= 0, own[loop], np.where(way < _NEVER / 2, way, 0)))
        return found[0], found[1]
