"""One vehicle's best way through the graph, on its own battery. These take arrays only, to be compiled."""

from typing import NamedTuple

import numpy as np

from cosim.core.arrays import Flags, Floats, Ints

_OFF_FLOW = 25.0  # what a move costs, while following a flow, if none of the flow is left on it
_LOYALTY = 1e-3  # what a move saves for being the vehicle's own already
_LABELS = 8  # the visits to a state that are remembered, so that a worse one is cut short
_MOST_EFFORT = 20_000  # moves tried for one vehicle, after which its best way so far is taken
_TIE = 1e-7
_SLACK_KWH = 1e-9


class Arcs(NamedTuple):
    """The graph's moves. Those that leave state s are first[s]:first[s + 1]."""

    first: Ints
    reach: Flags  # (state, vehicle)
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
    slot_kwh: Floats  # the most that it can store in one slot


class Search(NamedTuple):
    """Scratch space for one vehicle's search."""

    to_go: Floats  # per state, then one for past the horizon: a lower bound on the cost from there
    best_move: Ints  # per state: the move that gives that bound
    visits: Ints  # per state
    labels: Floats  # (state, visit, 3): the cost, energy and most energy of the latest visits
    top_saving: Floats  # per slot: the most that a kWh saves from then on
    stack: Floats  # (depth, 3): as in `labels`, for the path so far
    gains: Floats  # (depth, earlier depth): the kWh that it has stored
    savings: Floats  # per depth, like the three that follow: on each of those kWh
    state: Ints
    tried: Ints
    move: Ints


def new_search(states: int, slots: int) -> Search:
    depths = slots + 1
    return Search(
        to_go=np.zeros(states + 1),
        best_move=np.zeros(states, np.int64),
        visits=np.zeros(states, np.int64),
        labels=np.zeros((states, _LABELS, 3)),
        top_saving=np.zeros(slots),
        stack=np.zeros((depths, 3)),
        gains=np.zeros((depths, depths)),
        savings=np.zeros(depths),
        state=np.zeros(depths, np.int64),
        tried=np.zeros(depths, np.int64),
        move=np.zeros(depths, np.int64),
    )


def least_costs(arcs: Arcs, fleet: Batteries, search: Search, cost: Floats, room: Floats) -> Floats:
    """A lower bound on each vehicle's cost, if it alone had the `room`."""
    least = np.zeros(len(fleet.start))
    path = np.empty(fleet.worth.shape[1], np.int64)
    for v in range(len(fleet.start)):
        if fleet.start[v] < 0:
            continue
        least[v] = _cheapest(arcs, fleet, search, v, cost, room, path, True)
    return least


def extra_costs(arcs: Arcs, fleet: Batteries, search: Search, cost: Floats, room: Floats) -> tuple[Floats, Floats]:
    """A weaker bound on each vehicle's cost, and (vehicle, move) for what that rises by if it must make the move."""
    least = np.zeros(len(fleet.start))
    extra = np.full((len(fleet.start), len(cost)), np.inf)
    for v in range(len(fleet.start)):
        if fleet.start[v] < 0:
            continue
        _costs_to_go(arcs, fleet, search, v, cost, room)
        least[v] = search.to_go[fleet.start[v]]
        so_far = np.full(len(search.to_go), np.inf)
        so_far[fleet.start[v]] = 0.0
        for state in range(fleet.start[v], len(arcs.first) - 1):
            if so_far[state] == np.inf:
                continue
            most = _most_kwh(arcs, fleet, v, state)
            for m in range(arcs.first[state], arcs.first[state + 1]):
                used, floor, value = _driving(arcs, fleet, v, m)
                top, saving = _charging(arcs, fleet, v, m)
                if most - used >= floor:
                    value += so_far[state] + cost[m] - top * max(saving, 0.0)
                    so_far[arcs.head[m]] = min(so_far[arcs.head[m]], value)
                    extra[v, m] = value + search.to_go[arcs.head[m]] - least[v]
    return least, extra


def choose_in_turn(
    arcs: Arcs,
    fleet: Batteries,
    search: Search,
    cost: Floats,
    room: Floats,
    paths: Ints,
    order: Ints,
    group: Ints,
    flow: Floats,
    counts_on_charging: bool,
) -> None:
    """Each vehicle gives up its row of `paths`, and takes its best way within the `room` that the others leave.

    With a (group, move) `flow`, they keep to what is left of it where they can.
    """
    left = flow.copy()
    steered = np.empty((max(len(flow), 1), len(cost)))
    for g in range(len(steered)):
        for m in range(len(cost)):
            steered[g, m] = cost[m] + (_off_flow(left[g, m]) if len(flow) else 0.0)
    for v in order:
        if fleet.start[v] < 0:
            continue
        own_cost = steered[group[v]]
        for m in paths[v]:
            if m >= 0:
                own_cost[m] -= _LOYALTY
                _book(arcs, m, room, 1.0)
        before = paths[v].copy()
        _cheapest(arcs, fleet, search, v, own_cost, room, paths[v], counts_on_charging)
        for slot, m in enumerate(paths[v]):
            if before[slot] >= 0:
                own_cost[before[slot]] += _LOYALTY
            if m >= 0:
                _book(arcs, m, room, -1.0)
            if m >= 0 and len(flow):
                left[group[v], m] -= 1
                own_cost[m] = cost[m] + _off_flow(left[group[v], m])


def costs_of_swaps(arcs: Arcs, fleet: Batteries, vehicles: Ints, paths: Ints, first: int) -> Floats:
    """(vehicle, other): what its energy costs if it takes the other's path from slot `first` on. inf if it cannot."""
    cost = np.zeros((len(vehicles), len(vehicles)))
    for row, v in enumerate(vehicles):
        start_kwh = _along(arcs, fleet, v, paths[v], 0, first, fleet.kwh[v])[1]
        for column, other in enumerate(vehicles):
            cost[row, column] = _along(arcs, fleet, v, paths[other], first, paths.shape[1], start_kwh)[0]
    return cost


def _along(arcs: Arcs, fleet: Batteries, v: int, path: Ints, first: int, end: int, kwh: float) -> tuple[float, float]:
    """The cost of the energy over some slots of a path, charging where that pays, and the kWh after them."""
    cost = 0.0
    for slot in range(first, end):
        m = path[slot]
        if m >= 0:
            used, floor, value = _driving(arcs, fleet, v, m)
            top, saving = _charging(arcs, fleet, v, m)
            gain = min(top, max(fleet.full_kwh[v] - kwh, 0.0)) * (saving > 0)
            kwh += gain - used
            cost += value - gain * saving if kwh >= floor else np.inf
    return cost, kwh


def _cheapest(
    arcs: Arcs,
    fleet: Batteries,
    search: Search,
    v: int,
    cost: Floats,
    room: Floats,
    path: Ints,
    counts_on_charging: bool,
) -> float:
    """Branch and bound, depth first. Fills `path`, and returns a lower bound on the cost of any way.

    The bound is that way's own cost, but that a drive may count on charges that do not pay, free of cost.
    """
    to_go, best_move, visits, labels, top_saving, stack, gains, savings, states, tried, moves = search
    _costs_to_go(arcs, fleet, search, v, cost, room)
    full = fleet.full_kwh[v]
    best = np.inf
    depth = 0
    states[0] = fleet.start[v]
    tried[0] = -1
    stack[0, 0] = 0.0
    stack[0, 1] = fleet.kwh[v]
    stack[0, 2] = fleet.kwh[v]
    effort = 0
    while depth >= 0:
        state = states[depth]
        m = best_move[state] if tried[depth] < 0 else arcs.first[state] + tried[depth]
        is_spent = effort > _MOST_EFFORT and best < np.inf
        if m >= arcs.first[state + 1] or stack[depth, 0] + to_go[state] >= best - _TIE or is_spent:
            depth -= 1
            if depth >= 0:
                _book(arcs, moves[depth], room, 1.0)
            continue
        tried[depth] += 1
        effort += 1
        used, floor, value = _driving(arcs, fleet, v, m)
        top, saving = _charging(arcs, fleet, v, m)
        head = arcs.head[m]
        value += stack[depth, 0] + cost[m]
        if value - top * max(saving, 0.0) + to_go[head] >= best - _TIE:
            continue
        if stack[depth, 2] - used < floor or not _has_room(arcs, m, room):
            continue
        kwh = stack[depth, 1] - used
        most = min(stack[depth, 2] - used + top * counts_on_charging, full)
        for k in range(depth):
            gains[depth + 1, k] = gains[depth, k]
        gains[depth + 1, depth] = 0.0
        savings[depth] = saving
        if saving > 0:
            value -= _store(gains, savings, depth, top, max(full - kwh, 0.0))
            kwh = min(kwh + top, full)
        if value + to_go[head] >= best - _TIE:
            continue
        moves[depth] = m
        if head < 0:
            best = value
            path[:] = -1
            for k in range(depth + 1):
                path[arcs.slot[moves[k]]] = moves[k]
            continue

        # An earlier visit beats this one if it is no dearer, even after all that more room in the battery could save.
        later_saving = top_saving[arcs.slot[arcs.first[head]]]
        at_best = value + _TIE
        for k in range(depth + 1):
            at_best -= gains[depth + 1, k] * max(later_saving - savings[k], 0.0)
        is_beaten = False
        for k in range(min(visits[head], _LABELS)):
            lost = later_saving * max(labels[head, k, 1] - kwh, 0.0)
            is_beaten |= labels[head, k, 0] + lost <= at_best and labels[head, k, 2] >= most
        if is_beaten:
            continue
        k = visits[head] % _LABELS
        visits[head] += 1
        _book(arcs, m, room, -1.0)
        depth += 1
        states[depth] = head
        tried[depth] = -1
        labels[head, k, 0] = stack[depth, 0] = value
        labels[head, k, 1] = stack[depth, 1] = kwh
        labels[head, k, 2] = stack[depth, 2] = most
    return float(to_go[fleet.start[v]] if effort > _MOST_EFFORT else best)


def _store(gains: Floats, savings: Floats, depth: int, top: float, room_kwh: float) -> float:
    """What up to `top` kWh save. Where the battery lacks room, they take the place of earlier ones that save less."""
    gain = min(top, room_kwh)
    saved = gain * savings[depth]
    while gain < top - _SLACK_KWH:
        worst = depth
        for k in range(depth):
            if gains[depth + 1, k] > 0 and savings[k] < savings[worst]:
                worst = k
        if worst == depth:
            break
        traded = min(gains[depth + 1, worst], top - gain)
        gains[depth + 1, worst] -= traded
        gain += traded
        saved += traded * (savings[depth] - savings[worst])
    gains[depth + 1, depth] = gain
    return float(saved)


def _costs_to_go(arcs: Arcs, fleet: Batteries, search: Search, v: int, cost: Floats, room: Floats) -> None:
    """Backwards, as if the battery never filled and had charged in every slot before."""
    to_go = search.to_go
    can_fill = _most_kwh(arcs, fleet, v, len(arcs.first) - 2) + fleet.slot_kwh[v] > fleet.full_kwh[v]
    top_saving = 0.0
    for state in range(len(arcs.first) - 2, fleet.start[v] - 1, -1):
        if not arcs.reach[state, v]:
            continue
        most = _most_kwh(arcs, fleet, v, state)
        least = np.inf
        for m in range(arcs.first[state], arcs.first[state + 1]):
            used, floor, value = _driving(arcs, fleet, v, m)
            top, saving = _charging(arcs, fleet, v, m)
            top_saving = max(top_saving, saving)
            value += cost[m] + to_go[arcs.head[m]] - top * max(saving, 0.0)
            if value < least and most - used >= floor and _has_room(arcs, m, room):
                least = value
                search.best_move[state] = m
        to_go[state] = least
        search.visits[state] = 0
        search.top_saving[arcs.slot[arcs.first[state]]] = top_saving * can_fill


def _most_kwh(arcs: Arcs, fleet: Batteries, v: int, state: int) -> float:
    slots_before = arcs.slot[arcs.first[state]] - arcs.slot[arcs.first[fleet.start[v]]]
    return float(min(fleet.kwh[v] + slots_before * fleet.slot_kwh[v], fleet.full_kwh[v]))


def _driving(arcs: Arcs, fleet: Batteries, v: int, m: int) -> tuple[float, float, float]:
    """The kWh that a move uses, those that it must leave, and what its energy and its end cost."""
    used = arcs.km[m] * fleet.kwh_per_km[v] + arcs.idles[m] * fleet.idle_kwh[v]
    floor = arcs.onward_km[m] * fleet.kwh_per_km[v] + (arcs.request[m] >= 0) * fleet.reserve_kwh[v]
    value = used * fleet.worth[v, arcs.slot[m]] + (arcs.head[m] < 0) * arcs.onward_km[m] * fleet.far_cost[v]
    return used, floor - _SLACK_KWH if arcs.drives[m] else -np.inf, value


def _charging(arcs: Arcs, fleet: Batteries, v: int, m: int) -> tuple[float, float]:
    """The most kWh that a move's plug could store, and what each of them is worth beyond its price."""
    if arcs.charger[m] < 0:
        return 0.0, 0.0
    top = fleet.most_kw[v, arcs.charger[m]] * fleet.stored_per_kw[v]
    return top, fleet.worth[v, arcs.slot[m]] - arcs.kw_cost[m] / fleet.stored_per_kw[v]


def _has_room(arcs: Arcs, m: int, room: Floats) -> bool:
    has_room = True
    for use in range(arcs.first_use[m], arcs.first_use[m + 1]):
        has_room &= room[arcs.uses[use]] >= 1
    return has_room


def _book(arcs: Arcs, m: int, room: Floats, change: float) -> None:
    for use in range(arcs.first_use[m], arcs.first_use[m + 1]):
        room[arcs.uses[use]] += change


def _off_flow(flow: float) -> float:
    return _OFF_FLOW * (1 - min(max(2 * flow, 0.0), 1.0))


HELPERS = (_along, _cheapest, _store, _costs_to_go, _most_kwh, _driving, _charging, _has_room, _book, _off_flow)
