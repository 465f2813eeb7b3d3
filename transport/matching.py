"""Assign waiting passengers to vehicles."""

from dataclasses import dataclass

import numpy as np

from transport.roads import Floats, Ints
from transport.routing import Router

NEIGHBOURS = 6  # candidates per search at first; those left unmatched look further
_MOST_DENSE = 20_000  # cells, up to which a full table is solved sooner than a sparse one is built


@dataclass(frozen=True)
class Offers:
    """Vehicles that could take a passenger."""

    node: Ints
    ready_s: Floats
    range_km: Floats  # above the reserve


@dataclass(frozen=True)
class Asks:
    """Passengers who wait."""

    origin: Ints
    deadline_s: Floats
    need_km: Floats  # the trip, and the way on to a charger


def match(router: Router, offers: Offers, asks: Asks, now_s: float) -> tuple[Ints, Ints]:
    """Pairs (offer, ask), by position, that arrive in time and have the range.

    Among each one's nearest candidates it serves as many as it can with the least total time to pickup.
    No vehicle is left over that could have served a passenger who is left over.
    """
    vehicles = np.flatnonzero(offers.range_km >= asks.need_km.min(initial=np.inf))
    passengers = np.arange(len(asks.origin))
    pairs = [np.empty((2, 0), np.int64)]
    quota = NEIGHBOURS
    while len(vehicles) and len(passengers):
        from_vehicles = len(vehicles) < len(passengers)
        vehicle, passenger, arrive_s, km = _candidates(
            router, offers, asks, vehicles, passengers, now_s, quota, from_vehicles
        )
        # A search that ended short of its quota has seen all that it could ever match.
        unfinished = np.flatnonzero(np.bincount(vehicle if from_vehicles else passenger) >= quota)
        fits = (arrive_s <= asks.deadline_s[passenger]) & (km + asks.need_km[passenger] <= offers.range_km[vehicle])
        pairs.append(assign(vehicle[fits], passenger[fits], arrive_s[fits] - now_s))
        vehicles = _without(unfinished if from_vehicles else vehicles, pairs[-1][0], len(offers.node))
        passengers = _without(passengers if from_vehicles else unfinished, pairs[-1][1], len(asks.origin))
        quota *= 4
    chosen = np.hstack(pairs)
    return chosen[0], chosen[1]


def nearest_pairs(
    router: Router, offers: Offers, asks: Asks, among: Ints, now_s: float, most: int
) -> tuple[Ints, Ints, Floats, Floats]:
    """(offer, ask, arrival, km): for each passenger, the `most` soonest `among` the vehicles that could serve them."""
    among = among[offers.range_km[among] >= asks.need_km.min(initial=np.inf)]
    if not len(among):
        return among, among, np.zeros(0), np.zeros(0)
    every = np.arange(len(asks.origin))
    vehicle, passenger, arrive_s, km = _candidates(router, offers, asks, among, every, now_s, 2 * most, False)
    fits = (arrive_s <= asks.deadline_s[passenger]) & (km + asks.need_km[passenger] <= offers.range_km[vehicle])
    rows = np.flatnonzero(fits)
    # Passengers at one place rank equally near vehicles in different orders, so that between them all are offered.
    turn = (vehicle[rows] * 7919 + passenger[rows] * 104_729) % 1009
    rows = rows[np.lexsort((turn, arrive_s[rows], passenger[rows]))]
    rows = rows[np.arange(len(rows)) - np.searchsorted(passenger[rows], passenger[rows]) < most]
    return vehicle[rows], passenger[rows], arrive_s[rows], km[rows]


def _without(members: Ints, taken: Ints, size: int) -> Ints:
    keep = np.ones(size, bool)
    keep[taken] = False
    return members[keep[members]]


def _candidates(
    router: Router,
    offers: Offers,
    asks: Asks,
    vehicles: Ints,
    passengers: Ints,
    now_s: float,
    quota: int,
    from_vehicles: bool,
) -> tuple[Ints, Ints, Floats, Floats]:
    """(vehicle, passenger, arrival, km) for near pairs, searched from whichever side is smaller."""
    sought = asks.origin[passengers] if from_vehicles else offers.node[vehicles]
    marks = np.bincount(sought, minlength=len(router.roads.node))
    if from_vehicles:
        ready_s = offers.ready_s[vehicles]
        within_s = asks.deadline_s[passengers].max() - ready_s
        reached = router.reach_from(offers.node[vehicles], ready_s, within_s, marks, quota)
    else:
        reached = router.reach_to(asks.origin[passengers], now_s, asks.deadline_s[passengers] - now_s, marks, quota)
    # Each node reached stands for everyone at it.
    by_node = np.argsort(sought, kind="stable")
    counts = marks[reached.node]
    pair = np.repeat(np.arange(len(counts)), counts)
    first = np.searchsorted(sought[by_node], reached.node) - (counts.cumsum() - counts)
    other = by_node[first[pair] + np.arange(len(pair))]
    source = reached.source[pair]
    vehicle = vehicles[source if from_vehicles else other]
    passenger = passengers[other if from_vehicles else source]
    return vehicle, passenger, offers.ready_s[vehicle] + reached.seconds[pair], reached.km[pair]


def assign(vehicle: Ints, passenger: Ints, cost: Floats) -> Ints:
    """(2, pair): a largest matching of least cost."""
    if not len(cost):
        return np.empty((2, 0), np.int64)
    rows, row = _numbered(vehicle)
    columns, column = _numbered(passenger)
    if len(rows) > len(columns):
        return assign(passenger, vehicle, cost)[::-1]
    weight = np.round(16 * cost) + 1  # whole numbers keep the solvers' sums exact
    solve = _dense if len(rows) * len(columns) <= _MOST_DENSE else _sparse
    row, column = solve(row, column, weight, weight.max() * (len(rows) + 1), (len(rows), len(columns)))
    return np.array([rows[row], columns[column]])


def _numbered(values: Ints) -> tuple[Ints, Ints]:
    present = np.bincount(values) > 0
    return np.flatnonzero(present), (present.cumsum() - 1)[values]


def _dense(row: Ints, column: Ints, weight: Floats, unmatched: float, shape: tuple[int, int]) -> tuple[Ints, Ints]:
    from scipy.optimize import linear_sum_assignment

    table = np.full(shape, unmatched)
    table[row, column] = weight
    row, column = linear_sum_assignment(table)
    real = table[row, column] < unmatched
    return row[real], column[real]


def _sparse(row: Ints, column: Ints, weight: Floats, unmatched: float, shape: tuple[int, int]) -> tuple[Ints, Ints]:
    """Each row gets a column of its own, for staying unmatched."""
    from scipy import sparse
    from scipy.sparse.csgraph import min_weight_full_bipartite_matching

    own = np.arange(shape[0])
    at = np.append(row, own).astype(np.int32), np.append(column, shape[1] + own).astype(np.int32)
    graph = sparse.csr_array((np.append(weight, np.full(shape[0], unmatched)), at), shape=(shape[0], sum(shape)))
    row, column = min_weight_full_bipartite_matching(graph)
    return row[column < shape[1]], column[column < shape[1]]
