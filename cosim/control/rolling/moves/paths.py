"""One vehicle's best way through the graph, by dynamic programming. These take arrays only, to be compiled."""

from typing import NamedTuple

import numpy as np

from cosim.core.arrays import Floats, Ints

_OFF_FLOW = 25.0  # what a move costs, while following a flow, if none of the flow is left on it
_LOYALTY = 1e-3  # what a move saves for being the vehicle's own already


class Arcs(NamedTuple):
    """The graph's moves. Those that leave state s are first[s]:first[s + 1]."""

    first: Ints
    head: Ints
    slot: Ints
    km: Floats
    idles: Floats  # 1 or 0, like `drives`
    drives: Floats
    request: Ints
    onward_km: Floats  # from its end to a charger
    charger: Ints
    kw_cost: Floats  # of power at its plug
    first_use: Ints  # move m takes up uses[first_use[m]:first_use[m + 1]]: a request, a plug, places on roads
    uses: Ints


class Batteries(NamedTuple):
    """One row per vehicle."""

    start: Ints  # its state, or -1
    kwh: Floats
    full_kwh: Floats
    kwh_per_km: Floats
    idle_kwh: Floats  # per slot
    reserve_kwh: Floats
    stored_per_kw: Floats
    worth: Floats  # (vehicle, slot): of a kWh gained then
    far_cost: Floats  # per km that it ends from a charger
    most_kw: Floats  # (vehicle, charger)


def least_costs(arcs: Arcs, fleet: Batteries, cost: Floats) -> Floats:
    """A lower bound on each vehicle's cost.

    A state keeps the best cost, the most energy and the most room in the battery of any way to it, as if one way had
    all three, so no feasible way can be cheaper.
    """
    states = len(arcs.first) - 1
    found = np.zeros(len(fleet.start))
    best = np.empty(states)
    most = np.empty(states)
    least = np.empty(states)
    for v in range(len(fleet.start)):
        start = fleet.start[v]
        if start < 0:
            continue
        best[start:] = np.inf
        most[start:] = -np.inf
        least[start:] = np.inf
        found[v] = np.inf
        best[start] = 0.0
        most[start] = fleet.kwh[v]
        least[start] = fleet.kwh[v]
        for state in range(start, states):
            if best[state] == np.inf:
                continue
            for m in range(arcs.first[state], arcs.first[state + 1]):
                used, floor, value = _driving(arcs, fleet, v, m)
                if arcs.drives[m] and most[state] - used < floor - 1e-6:
                    continue
                gain, saving = _charging(arcs, fleet, v, m, fleet.full_kwh[v] - least[state])
                value += best[state] + cost[m] + min(saving, 0.0)
                head = arcs.head[m]
                if head < 0:
                    found[v] = min(found[v], value)
                else:
                    best[head] = min(best[head], value)
                    most[head] = max(most[head], min(most[state] - used + gain, fleet.full_kwh[v]))
                    least[head] = min(least[head], least[state] - used)
    return found


def choose_paths(
    arcs: Arcs, fleet: Batteries, cost: Floats, order: Ints, paths: Ints, room: Floats, group: Ints, flow: Floats
) -> None:
    """In turn, each vehicle gives up its row of `paths` and takes its best way within the `room` that others leave.

    No drive counts on charging, which the grid may not allow. With a (group, move) `flow`, they keep to what is left
    of it where they can.
    """
    states = len(arcs.first) - 1
    best = np.empty(states)
    dry = np.empty(states)
    charged = np.empty(states)
    via = np.empty(states, np.int64)
    came = np.empty(states, np.int64)
    for v in order:
        start = fleet.start[v]
        if start < 0:
            continue
        _book(arcs, paths[v], room, 1.0)
        best[start:] = np.inf
        best[start] = 0.0
        dry[start] = fleet.kwh[v]
        charged[start] = 0.0
        via[start] = -1
        total = np.inf
        last = -1
        last_state = -1
        for state in range(start, states):
            if best[state] == np.inf:
                continue
            for m in range(arcs.first[state], arcs.first[state + 1]):
                free = True
                for use in range(arcs.first_use[m], arcs.first_use[m + 1]):
                    free = free and room[arcs.uses[use]] >= 1
                used, floor, value = _driving(arcs, fleet, v, m)
                if not free or (arcs.drives[m] and dry[state] - used < floor):
                    continue
                gain, saving = _charging(arcs, fleet, v, m, fleet.full_kwh[v] - dry[state] - charged[state])
                value += best[state] + cost[m] + min(saving, 0.0) - _LOYALTY * (paths[v, arcs.slot[m]] == m)
                if len(flow):
                    value += _OFF_FLOW * (1 - min(max(2 * flow[group[v], m], 0.0), 1.0))
                head = arcs.head[m]
                earlier = state
                if value >= (total if head < 0 else best[head]):
                    continue
                while arcs.request[m] >= 0 and via[earlier] >= 0 and arcs.request[via[earlier]] != arcs.request[m]:
                    earlier = came[earlier]
                if arcs.request[m] >= 0 and via[earlier] >= 0:  # it has carried this passenger already
                    continue
                if head < 0:
                    total = value
                    last = m
                    last_state = state
                else:
                    best[head] = value
                    via[head] = m
                    came[head] = state
                    dry[head] = dry[state] - used
                    charged[head] = charged[state] + gain * (saving < 0)
        paths[v] = -1
        while last >= 0:
            paths[v, arcs.slot[last]] = last
            if len(flow):
                flow[group[v], last] -= 1
            last = via[last_state]
            last_state = came[last_state]
        _book(arcs, paths[v], room, -1.0)


def _driving(arcs: Arcs, fleet: Batteries, v: int, m: int) -> tuple[float, float, float]:
    """The kWh that a move uses, those that a drive must leave, and what its energy and its end cost."""
    used = arcs.km[m] * fleet.kwh_per_km[v] + arcs.idles[m] * fleet.idle_kwh[v]
    floor = arcs.onward_km[m] * fleet.kwh_per_km[v] + (arcs.request[m] >= 0) * fleet.reserve_kwh[v]
    return used, floor, used * fleet.worth[v, arcs.slot[m]] + (arcs.head[m] < 0) * arcs.onward_km[m] * fleet.far_cost[v]


def _charging(arcs: Arcs, fleet: Batteries, v: int, m: int, room_kwh: float) -> tuple[float, float]:
    """The most kWh that a move stores, and what storing them costs: negative if it pays."""
    if arcs.charger[m] < 0:
        return 0.0, 0.0
    gain = min(fleet.most_kw[v, arcs.charger[m]] * fleet.stored_per_kw[v], max(room_kwh, 0.0))
    return gain, gain * (arcs.kw_cost[m] / fleet.stored_per_kw[v] - fleet.worth[v, arcs.slot[m]])


def _book(arcs: Arcs, path: Ints, room: Floats, change: float) -> None:
    for m in path:
        if m >= 0:
            for use in range(arcs.first_use[m], arcs.first_use[m + 1]):
                room[arcs.uses[use]] += change


HELPERS = (_driving, _charging, _book)
