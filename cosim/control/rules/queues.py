"""When a vehicle would get a plug, given the orders that stand."""

import heapq
from typing import NamedTuple

import numpy as np

from cosim.control.interface import Observation
from cosim.core.arrays import Flags, Floats, Ints
from transport.charging import hours_to_charge

_FIRST_LOOK = 6  # stations; the search widens until no further one could be better


class Choice(NamedTuple):
    finish_s: float
    start_s: float
    charger: int
    vehicle: int


class Queues:
    """An estimate: a vehicle that is sent now waits behind all those sent before it."""

    def __init__(self, observation: Observation) -> None:
        self.system = observation.system
        stations = self.system.stations
        self._usable = np.flatnonzero(stations.charger_plugs > 0)
        self._node = stations.node[stations.charger_station]
        self._chargers: dict[int, list[int]] = {}
        for charger in self._usable.tolist():
            self._chargers.setdefault(int(self._node[charger]), []).append(charger)
        self.renew(observation)

    def renew(self, observation: Observation) -> None:
        """Start again from the orders that stand now."""
        self.observation = observation
        self._busy: dict[int, list[float]] = {}  # per charger, a heap of the times at which its plugs in use come free
        vehicles = observation.vehicles
        stations = self.system.stations
        ordered = np.flatnonzero(vehicles.station >= 0)
        ordered = ordered[np.lexsort((vehicles.arrival_s[ordered], vehicles.charger[ordered] < 0))]
        fastest = np.zeros(len(stations), np.int64)
        by_power = self._usable[np.argsort(stations.charger_kw[self._usable], kind="stable")]
        fastest[stations.charger_station[by_power]] = by_power
        self._ordered = ordered
        self._charger = np.where(vehicles.charger < 0, vehicles.wanted_charger, vehicles.charger)[ordered]
        self._charger = np.where(self._charger < 0, fastest[vehicles.station[ordered]], self._charger)
        needed = self._seconds(ordered, vehicles.arrival_kwh[ordered], vehicles.until_kwh[ordered], self._charger)
        self._needed = np.minimum(needed, vehicles.plug_left_s[ordered])
        self.booked = np.bincount(self._charger, minlength=len(self._node))

    def best(
        self, vehicle: int, until_kwh: float, *, sees_queues: bool = True, among: Flags | None = None
    ) -> Choice | None:
        """The charger within range at which the vehicle would be done soonest, `among` some or all."""
        system = self.system
        vehicles = self.observation.vehicles
        now_s = self.observation.time_s
        fleet = system.fleet
        who = np.array([vehicle])
        quota = _FIRST_LOOK
        offered = self._usable if among is None else self._usable[among[self._usable]]
        if not len(offered):
            return None
        marks = np.zeros(len(system.roads.node), np.int64)
        marks[self._node[offered]] = 1
        quickest = offered[np.argmax(system.stations.charger_kw[offered])]
        places = int(marks.sum())
        while True:
            quota = min(quota, places)
            near = system.router.reach_from(vehicles.node[who], np.array([now_s]), np.array([np.inf]), marks, quota)
            energy = vehicles.energy_kwh[vehicle] - near.km * fleet.kwh_per_km[vehicle]
            pairs = [(k, charger) for k, node in enumerate(near.node.tolist()) for charger in self._chargers[node]]
            at, chargers = np.array(pairs, np.int64).reshape(-1, 2).T
            fits = (energy[at] >= 0) & (True if among is None else among[chargers])
            at = at[fits]
            chargers = chargers[fits]
            start_s = now_s + near.seconds[at]
            if sees_queues:
                start_s = np.maximum(start_s, [self._free_s(charger) for charger in chargers.tolist()])
            needed = self._seconds(
                who, np.append(energy[at], vehicles.energy_kwh[vehicle]), until_kwh, np.append(chargers, quickest)
            )
            finish_s = start_s + needed[:-1]
            if (
                quota == places
                or len(near.node) < quota
                or finish_s.min(initial=np.inf) <= now_s + near.seconds[-1] + needed[-1]
            ):
                break
            quota *= 4
        if not len(chargers):
            return None
        k = int(np.argmin(finish_s))
        return Choice(float(finish_s[k]), float(start_s[k]), int(chargers[k]), vehicle)

    def book(self, choice: Choice) -> None:
        self._occupy(self._heap(choice.charger), choice.charger, choice.start_s, choice.finish_s - choice.start_s)
        self.booked[choice.charger] += 1

    def still_holds(self, choice: Choice) -> bool:
        return self._free_s(choice.charger) <= choice.start_s

    def _free_s(self, charger: int) -> float:
        plugs = self.system.stations.charger_plugs[charger]
        if charger not in self._busy and self.booked[charger] < plugs:
            return 0.0
        heap = self._heap(charger)
        return heap[0] if len(heap) >= plugs else 0.0

    def _heap(self, charger: int) -> list[float]:
        if charger not in self._busy:
            heap = self._busy[charger] = list[float]()
            rows = np.flatnonzero(self._charger == charger)
            arrivals = self.observation.vehicles.arrival_s[self._ordered[rows]]
            for arrival_s, seconds in zip(arrivals.tolist(), self._needed[rows].tolist(), strict=True):
                self._occupy(heap, charger, arrival_s, seconds)
        return self._busy[charger]

    def _occupy(self, heap: list[float], charger: int, arrival_s: float, seconds: float) -> None:
        if len(heap) >= max(self.system.stations.charger_plugs[charger], 1):
            arrival_s = max(arrival_s, heapq.heappop(heap))
        heapq.heappush(heap, arrival_s + seconds)

    def _seconds(self, vehicles: Ints, from_kwh: Floats, until_kwh: Floats | float, chargers: Ints) -> Floats:
        plug_kw = self.system.stations.charger_kw[chargers]
        return 3600 * hours_to_charge(self.system.fleet, vehicles, from_kwh, until_kwh, plug_kw)
