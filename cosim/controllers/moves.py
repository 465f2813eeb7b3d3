"""Everything that the vehicles could do within one window, as a graph over places and slots.

A slot is one control period. A move starts at the start of a slot and ends at the first slot boundary
after it arrives. A whole drive or trip is one move, and an empty drive always has a purpose: it ends at a
station or where a passenger will be waiting.
"""

from collections import defaultdict
from dataclasses import dataclass
from math import ceil

import numpy as np

from cosim.arrays import Floats, Ints
from cosim.controllers.interface import Observation
from transport.alternatives import Alternatives, Option
from transport.demand import Requests

_NO_ROUTE = Option(np.empty(0, np.int64), 0.0, 0.0, ())


@dataclass(frozen=True)
class Moves:
    """One entry per move that one vehicle could make. -1 stands for none."""

    vehicle: Ints
    slot: Ints
    tail: Ints  # the vehicle's own (node, slot) state, numbered over the whole fleet
    head: Ints  # -1 past the horizon
    end_node: Ints
    km: Floats
    drives: np.ndarray
    request: Ints  # position in the window's requests
    charger: Ints
    route: Ints  # position in `routes`
    routes: list[Option]
    supply: Floats  # per state: 1 where a vehicle enters the window
    first_slot: Ints  # per vehicle: when it does


def possible_moves(observation: Observation, requests: Requests, alternatives: Alternatives, plugs: Ints) -> Moves:
    """`plugs` is by (slot, charger)."""
    system, vehicles, now_s = observation.system, observation.vehicles, observation.time_s
    period_s, stations, slots = system.clock.period_s, system.stations, len(plugs)
    first_slot = np.ceil((vehicles.arrival_s - now_s) / period_s).astype(np.int64)
    first_slot = np.maximum(first_slot, vehicles.request >= 0)
    first_slot[~vehicles.managed] = slots
    chargers, pickups, useful_until = _places(observation, requests, plugs)

    # reach[slot][node] has a bit set for each vehicle that can be there.
    reach: list[dict[int, int]] = [defaultdict(int) for _ in range(slots)]
    for vehicle, (node, slot) in enumerate(zip(vehicles.destination.tolist(), first_slot.tolist(), strict=True)):
        if slot < slots:
            reach[slot][node] |= 1 << vehicle
    rows: list[tuple[int, int, int, int, int, int]] = []
    routes: list[Option] = []
    masks: list[int] = []

    def add(node: int, slot: int, end: int, route: Option = _NO_ROUTE, request: int = -1, charger: int = -1) -> None:
        arrival = slot + max(ceil(route.seconds / period_s), 1)
        rows.append((node, slot, end, arrival, request, charger))
        routes.append(route)
        masks.append(reach[slot][node])
        if arrival < slots:
            reach[arrival][end] |= masks[-1]

    for slot in range(slots):
        depart_s = now_s + slot * period_s
        for node, present in reach[slot].items():
            for charger in chargers[node]:
                add(node, slot, node, charger=charger)
            # Where there is a plug for everyone, waiting at a plug does all that waiting without one does.
            if sum(plugs[slot, chargers[node]].tolist()) < present.bit_count():
                add(node, slot, node)
            for request in pickups.get((node, slot), ()):
                end = int(requests.destination[request])
                for route in alternatives.options(node, end, depart_s) if system.charger_km[end] < np.inf else ():
                    add(node, slot, end, route, request)
            closest = system.closest_station[node]
            home = stations.node[closest] if slot == 0 and closest >= 0 else -1  # worth reaching, however far
            for end, last in useful_until.items():
                if end != node and (slot < last or end == home) and system.charger_km[end] < np.inf:
                    for route in alternatives.options(node, end, depart_s):
                        if route.seconds <= (last - slot) * period_s or end == home:
                            add(node, slot, end, route)
    return _per_vehicle(observation, np.array(rows, np.int64).reshape(-1, 6), routes, masks, first_slot, slots)


def _places(
    observation: Observation, requests: Requests, plugs: Ints
) -> tuple[dict[int, list[int]], dict[tuple[int, int], list[int]], dict[int, int]]:
    """Chargers by node, requests by (node, slot) of pickup, and the last slot worth arriving at each node."""
    stations, clock, slots = observation.system.stations, observation.system.clock, len(plugs)
    chargers, pickups, useful_until = defaultdict(list), defaultdict(list), {}
    for charger in np.flatnonzero(plugs.any(axis=0)).tolist():
        node = int(stations.node[stations.charger_station[charger]])
        chargers[node].append(charger)
        useful_until[node] = slots - 1
    first = np.ceil((requests.time_s - observation.time_s) / clock.period_s).clip(0).astype(int)
    last = np.floor((requests.deadline_s - observation.time_s) / clock.period_s).clip(None, slots - 1).astype(int)
    for request, origin in enumerate(requests.origin.tolist()):
        for slot in range(first[request], last[request] + 1):
            pickups[origin, slot].append(request)
            useful_until[origin] = max(useful_until.get(origin, 0), slot)
    return chargers, pickups, useful_until


def _per_vehicle(
    observation: Observation, rows: Ints, routes: list[Option], masks: list[int], first_slot: Ints, slots: int
) -> Moves:
    """Copy each move for every vehicle that can reach its start."""
    size, nodes = len(first_slot), len(observation.system.roads.node)
    width = (size + 7) // 8
    packed = np.frombuffer(b"".join(mask.to_bytes(width, "little") for mask in masks), np.uint8)
    vehicle, route = np.nonzero(np.unpackbits(packed.reshape(-1, width), axis=1, bitorder="little").T)
    node, slot, end, arrival, request, charger = rows[route].T
    states, tail = np.unique((vehicle * slots + slot) * nodes + node, return_inverse=True)
    head = np.where(arrival < slots, np.searchsorted(states, (vehicle * slots + arrival) * nodes + end), -1)
    supply = np.zeros(len(states))
    supply[tail[slot == first_slot[vehicle]]] = 1
    km = np.array([option.km for option in routes], dtype=float)[route]
    drives = np.array([option is not _NO_ROUTE for option in routes], dtype=bool)[route]
    return Moves(vehicle, slot, tail, head, end, km, drives, request, charger, route, routes, supply, first_slot)
