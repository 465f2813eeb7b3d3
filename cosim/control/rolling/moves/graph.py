"""Everything that the vehicles could do within one window, as a graph over places and slots.

A slot is one control period. A move starts at the start of a slot and ends at the first slot boundary
after it arrives. A whole drive or trip is one move, and an empty drive always has a purpose: it ends at a
station or where a passenger will be waiting.
"""

from collections import defaultdict
from dataclasses import dataclass
from math import ceil

import numpy as np
import pandas as pd

from cosim.control.interface import Forecast, Observation
from cosim.control.outlook import open_plugs
from cosim.core.arrays import Flags, Floats, Ints
from transport.alternatives import Alternatives, Option
from transport.demand import Requests

_NO_ROUTE = Option(None, 0.0, 0.0, ())
_STATIONS_OFFERED = 3  # on a large network


@dataclass(frozen=True)
class Graph:
    """A *state* is a node at the start of a slot. States go in order of slot, and moves in order of their state.

    -1 stands for none.
    """

    requests: Requests
    fare: Floats  # per request
    plugs: Ints  # (slot, charger)
    start: Ints  # per vehicle: the state in which it enters the window
    reach: Flags  # (state, vehicle)
    tail: Ints  # per move, like all that follow
    head: Ints  # -1 past the horizon
    slot: Ints
    end_slot: Ints
    end_node: Ints
    request: Ints
    charger: Ints
    km: Floats
    drives: Flags
    routes: list[Option]
    pruned: bool

    @property
    def size(self) -> int:
        """How many moves there would be with a copy for each vehicle that could make it."""
        return int(self.reach.sum(axis=1)[self.tail].sum())


def build_graph(observation: Observation, forecast: Forecast, alternatives: Alternatives, neighbours: int) -> Graph:
    return _Builder(observation, forecast, alternatives, neighbours).build()


class _Builder:
    def __init__(
        self, observation: Observation, forecast: Forecast, alternatives: Alternatives, neighbours: int
    ) -> None:
        self.system = observation.system
        self.now_s = observation.time_s
        self.alternatives = alternatives
        self.requests = observation.waiting.join(forecast.requests)
        self.plugs = open_plugs(observation, forecast)
        self.slots = len(self.plugs)
        self.period_s = self.system.clock.period_s
        self.neighbours = neighbours
        # One who calls after the last slot has begun is beyond this window.
        self.requests = self.requests.take(self.requests.time_s <= self.now_s + (self.slots - 1) * self.period_s)
        self.pruned = len(self.system.roads.node) > 2 * neighbours
        self.chargers, self.pickups, self.useful_until = self._places()
        vehicles = observation.vehicles
        first = np.ceil((vehicles.arrival_s - self.now_s) / self.period_s).astype(np.int64)
        self.first = np.where(vehicles.managed, np.maximum(first, vehicles.request >= 0), self.slots)
        self.node = vehicles.destination
        # reach[slot][node] has a bit set for each vehicle that can be there.
        self.reach: list[dict[int, int]] = [defaultdict(int) for _ in range(self.slots)]
        self.freed: list[set[int]] = [set() for _ in range(self.slots)]  # where one enters, drops off or unplugs
        for vehicle, (node, slot) in enumerate(zip(self.node.tolist(), self.first.tolist(), strict=True)):
            if slot < self.slots:
                self.reach[slot][node] |= 1 << vehicle
                self.freed[slot].add(node)
        self.rows: list[tuple[int, int, int, int, int, int]] = []
        self.routes: list[Option] = []

    def build(self) -> Graph:
        requests = self.requests
        leads_on = np.isfinite(self.system.charger_km).tolist()
        ends = requests.destination.tolist()
        loop_km = requests.loop_km.tolist()
        for slot in range(self.slots):
            depart_s = self.now_s + slot * self.period_s
            plugs = self.plugs[slot].tolist()
            drives = self._nearest_drives(slot) if self.pruned else self._all_drives(slot)
            for node, present in self.reach[slot].items():
                chargers = self.chargers.get(node, ())
                for charger in chargers:
                    self._add(node, slot, node, charger=charger)
                # Where there is a plug for everyone, waiting at a plug does all that waiting without one does.
                if not chargers or sum(plugs[charger] for charger in chargers) < present.bit_count():
                    self._add(node, slot, node)
                for request in self.pickups.get((node, slot), ()):
                    routes = self.alternatives.options(node, ends[request], depart_s, loop_km[request])
                    for route in routes * leads_on[ends[request]]:
                        self._add(node, slot, ends[request], route, request)
                for end, route in drives.get(node, ()):
                    if leads_on[end]:
                        self._add(node, slot, end, route)
        return self._graph()

    def _add(
        self, node: int, slot: int, end: int, route: Option = _NO_ROUTE, request: int = -1, charger: int = -1
    ) -> None:
        arrival = slot + (ceil(route.seconds / self.period_s) or 1)
        self.rows.append((node, slot, end, arrival, request, charger))
        self.routes.append(route)
        if arrival < self.slots:
            self.reach[arrival][end] |= self.reach[slot][node]
            if request >= 0 or charger >= 0:
                self.freed[arrival].add(end)

    def _all_drives(self, slot: int) -> dict[int, list[tuple[int, Option]]]:
        return {
            node: [
                drive
                for end, last in self.useful_until.items()
                if slot < last or end == home
                for drive in self._drives(node, slot, end, np.inf if end == home else last)
            ]
            for node in self.reach[slot]
            for home in [self._home(node, slot)]
        }

    def _nearest_drives(self, slot: int) -> dict[int, list[tuple[int, Option]]]:
        """Only from where a vehicle comes free, and only to the few origins and stations that are nearest in time."""
        roads = self.system.roads
        sources = np.array(sorted(self.freed[slot]), np.int64)
        drives: dict[int, list[tuple[int, Option]]] = defaultdict(list)
        depart_s = np.full(len(sources), self.now_s + slot * self.period_s)
        origins = [end for end, last in self.useful_until.items() if slot < last and end not in self.chargers]
        limited = np.isfinite(roads.capacity).any()
        left_s = (self.slots - 1 - slot) * self.period_s
        for ends, quota in ((origins, self.neighbours), (list(self.chargers), _STATIONS_OFFERED + 1)):
            if not (len(sources) and ends and left_s):
                continue
            marks = np.bincount(ends, minlength=len(roads.node))
            near = self.system.router.reach_from(sources, depart_s, np.full(len(sources), left_s), marks, quota)
            found = zip(
                *(each.tolist() for each in (sources[near.source], near.node, near.seconds, near.km)), strict=True
            )
            for node, end, seconds, km in found:
                if end != node and seconds <= (self.useful_until[end] - slot) * self.period_s:
                    own = (
                        self._drives(node, slot, end, self.useful_until[end])
                        if limited
                        else [(end, Option(None, km, seconds, ()))]
                    )
                    drives[node] += own
        for node in sources.tolist() if slot == 0 else ():
            if (home := self._home(node, slot)) >= 0 and all(end != home for end, _ in drives[node]):
                drives[node] += self._drives(node, slot, home, np.inf)
        return drives

    def _drives(self, node: int, slot: int, end: int, by_slot: float) -> list[tuple[int, Option]]:
        routes = self.alternatives.options(node, end, self.now_s + slot * self.period_s) if end != node else ()
        return [(end, route) for route in routes if route.seconds <= (by_slot - slot) * self.period_s]

    def _home(self, node: int, slot: int) -> int:
        """The closest station's node, which in the first slot is worth setting off for however far it is."""
        closest = self.system.closest_station[node]
        return int(self.system.stations.node[closest]) if slot == 0 and closest >= 0 else -1

    def _places(self) -> tuple[dict[int, list[int]], dict[tuple[int, int], list[int]], dict[int, int]]:
        """Chargers by node, requests by (node, slot) of pickup, and the last slot worth arriving at each node."""
        stations = self.system.stations
        requests = self.requests
        chargers = defaultdict(list)
        pickups = defaultdict(list)
        useful_until = {}
        for charger in np.flatnonzero(self.plugs.any(axis=0)).tolist():
            node = int(stations.node[stations.charger_station[charger]])
            chargers[node].append(charger)
            useful_until[node] = self.slots - 1
        first = np.ceil((requests.time_s - self.now_s) / self.period_s).clip(0).astype(int).tolist()
        last = (
            np.floor((requests.deadline_s - self.now_s) / self.period_s).clip(None, self.slots - 1).astype(int).tolist()
        )
        for request, origin in enumerate(requests.origin.tolist()):
            for slot in range(first[request], last[request] + 1):
                pickups[origin, slot].append(request)
                useful_until[origin] = max(useful_until.get(origin, 0), slot)
        return chargers, pickups, useful_until

    def _graph(self) -> Graph:
        nodes = len(self.system.roads.node)
        size = len(self.first)
        requests = self.requests
        node, slot, end, arrival, request, charger = np.array(self.rows, np.int64).reshape(-1, 6).T.copy()
        states = pd.Index(
            [slot * nodes + node for slot, reached in enumerate(self.reach) for node in reached], np.int64
        )
        width = (size + 7) // 8
        masks = b"".join(mask.to_bytes(width, "little") for reached in self.reach for mask in reached.values())
        reach = np.unpackbits(np.frombuffer(masks, np.uint8).reshape(-1, width), axis=1, count=size, bitorder="little")
        columns = (requests.origin, requests.destination, requests.time_s, requests.loop_km)
        calls = zip(*(column.tolist() for column in columns), strict=True)
        fastest = [self.alternatives.options(*call)[0] for call in calls]
        return Graph(
            requests,
            self.system.fares.price(np.array([r.km for r in fastest]), np.array([r.seconds for r in fastest])),
            self.plugs,
            states.get_indexer(self.first * nodes + self.node),
            reach.view(bool),
            states.get_indexer(slot * nodes + node),
            states.get_indexer(arrival * nodes + end),
            slot,
            arrival,
            end,
            request,
            charger,
            np.array([route.km for route in self.routes], float),
            np.array([route is not _NO_ROUTE for route in self.routes], bool),
            self.routes,
            self.pruned,
        )
