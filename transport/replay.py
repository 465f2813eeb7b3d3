"""Taxis replay their recorded legs on batteries, and miss the fares that fall while they charge.

This is the agent-based model of Wang, Oyama, Bierlaire and Geroliminis. Taxis meet only at stations, so the only
events are leaving for one and arriving there. Positions are km on a plane, with any detour factor already applied.
"""

import heapq
from math import inf, sqrt
from typing import NamedTuple

import numpy as np

from transport.compiled import kernel
from transport.roads import Floats, Ints
from transport.shifts import Legs

START, END, FROM_X, FROM_Y, TO_X, TO_Y, KM, OCCUPIED, FARE = range(9)
_DRIVING, _LEAVING, _ARRIVING = range(3)


class Day(NamedTuple):
    legs: Floats  # (leg, the columns above)
    edges: Ints  # taxi k has the legs from edges[k] to edges[k + 1]


class Taxis(NamedTuple):
    """Energy is counted in the km that it lasts."""

    range_km: float
    start_km: float
    vacant_below_km: float  # the paper's α
    occupied_below_km: float  # β
    speed_kmh: float  # to and from a station
    plug_kwh_per_km: float
    shortest_wait: bool  # else the closest station


class Outcome(NamedTuple):
    served: float
    served_hours: float
    fares: float
    waiting_hours: float
    charging_hours: float
    charges: float
    stranded: float
    plug_kwh: Floats  # (site, type)


def as_day(legs: Legs, fares: Floats) -> Day:
    columns = (legs.start_s, legs.end_s, legs.origin, legs.destination, legs.km, legs.occupied, fares * legs.occupied)
    return Day(np.ascontiguousarray(np.column_stack(columns)), legs.edges)


def replay(day: Day, taxis: Taxis, sites: Floats, chargers: Ints, kw: Floats) -> Outcome:
    """`chargers` counts them by (site, type), and `kw` is what a taxi draws from each type."""
    run = kernel(_replay, True, _plugs, _drive, _in_reach, _choose, _take_plug, _rejoin, _km, make_arrays=True)
    totals, plug_kwh = run(day.legs, day.edges, sites, chargers, kw, *taxis)
    return Outcome._make((*totals.tolist(), plug_kwh))


def _replay(
    legs: Floats,
    edges: Ints,
    sites: Floats,
    chargers: Ints,
    kw: Floats,
    range_km: float,
    start_km: float,
    vacant_km: float,
    occupied_km: float,
    kmh: float,
    kwh_per_km: float,
    shortest_wait: bool,
) -> tuple[Floats, Floats]:
    totals = np.zeros(7)
    plug_kwh = np.zeros(chargers.shape)
    count = len(edges) - 1
    built, places, first_plug, kind = _plugs(sites, chargers)
    free_s = np.full(len(kind), -inf)
    first_free_s = np.full(len(built), -inf)
    leg = edges[:-1].copy()
    left_km = np.full(count, start_km)
    station = np.zeros(count, np.int64)
    state = np.full(count, _DRIVING)
    events = [(-inf, taxi) for taxi in range(count)]
    while events:
        now, taxi = heapq.heappop(events)
        at = leg[taxi]
        end = edges[taxi + 1]
        left = left_km[taxi]
        if state[taxi] == _LEAVING:
            chosen, km = _choose(legs[at], places, first_free_s, left, kmh, shortest_wait)
            station[taxi] = chosen
            left_km[taxi] = left - km
            state[taxi] = _ARRIVING
            heapq.heappush(events, (now + 3600 * km / kmh, taxi))
            continue
        if state[taxi] == _ARRIVING:
            here = station[taxi]
            plug, begin_s = _take_plug(free_s, kind, kw, first_plug[here], first_plug[here + 1], now)
            kwh = (range_km - left) * kwh_per_km
            free_s[plug] = begin_s + 3600 * kwh / kw[kind[plug]]
            first_free_s[here] = inf
            for other in range(first_plug[here], first_plug[here + 1]):
                first_free_s[here] = min(first_free_s[here], free_s[other])
            plug_kwh[built[here], kind[plug]] += kwh
            totals[3] += (begin_s - now) / 3600
            totals[4] += kwh / kw[kind[plug]]
            totals[5] += 1
            at, km = _rejoin(legs, at + 1, end, places[here, 0], places[here, 1], free_s[plug], kmh, range_km / 2)
            left = range_km - km
        at, left = _drive(legs, at, end, left, vacant_km, occupied_km, places, station[taxi], totals)
        if at < end:
            leg[taxi] = at
            left_km[taxi] = left
            state[taxi] = _LEAVING
            heapq.heappush(events, (legs[at, START], taxi))
    return totals, plug_kwh


def _plugs(sites: Floats, chargers: Ints) -> tuple[Ints, Floats, Ints, Ints]:
    """The sites that are built, their positions, where each one's plugs begin, and each plug's type."""
    built = np.zeros(len(sites), np.int64)
    places = np.zeros((len(sites), 2))
    first = np.zeros(len(sites) + 1, np.int64)
    kind = np.zeros(chargers.sum(), np.int64)
    count = 0
    for site in range(len(sites)):
        end = first[count]
        for each in range(chargers.shape[1]):
            for _ in range(chargers[site, each]):
                kind[end] = each
                end += 1
        if end > first[count]:
            built[count] = site
            places[count, 0] = sites[site, 0]
            places[count, 1] = sites[site, 1]
            count += 1
            first[count] = end
    return built[:count], places[:count], first, kind


def _drive(
    legs: Floats,
    at: int,
    end: int,
    left: float,
    vacant_km: float,
    occupied_km: float,
    places: Floats,
    hint: int,
    totals: Floats,
) -> tuple[int, float]:
    """Follow the record up to the leg before which the taxi leaves to charge; `end` if there is none."""
    served = seconds = fares = 0.0
    while at < end:
        after = left - legs[at, KM]
        low = left < (occupied_km if legs[at, OCCUPIED] else vacant_km)
        if low or not _in_reach(places, hint, legs[at, TO_X], legs[at, TO_Y], after):
            if _in_reach(places, hint, legs[at, FROM_X], legs[at, FROM_Y], left):
                break
            if after < 0:
                totals[6] += 1
                at = end
                break
        served += legs[at, OCCUPIED]
        seconds += legs[at, OCCUPIED] * (legs[at, END] - legs[at, START])
        fares += legs[at, FARE]
        at = at + 1
        left = after
    totals[0] += served
    totals[1] += seconds / 3600
    totals[2] += fares
    return at, left


def _in_reach(places: Floats, hint: int, x: float, y: float, km: float) -> bool:
    """The station `hint` is tried first, which nearly always settles it."""
    if len(places) and _km(places[hint, 0] - x, places[hint, 1] - y) <= km:
        return True
    for place in range(len(places)):  # noqa: SIM110 - numba takes no generator
        if _km(places[place, 0] - x, places[place, 1] - y) <= km:
            return True
    return False


def _choose(
    leg: Floats, places: Floats, first_free_s: Floats, left: float, kmh: float, shortest_wait: bool
) -> tuple[int, float]:
    """A driver sees the taxis that are at each station, but not those on their way."""
    best = 0
    best_wait = inf
    best_km = inf
    for place in range(len(places)):
        km = _km(places[place, 0] - leg[FROM_X], places[place, 1] - leg[FROM_Y])
        wait = max(first_free_s[place] - (leg[START] + 3600 * km / kmh), 0.0) if shortest_wait else 0.0
        if km <= left and (wait < best_wait or (wait == best_wait and km < best_km)):
            best = place
            best_wait = wait
            best_km = km
    return best, best_km


def _take_plug(free_s: Floats, kind: Ints, kw: Floats, first: int, end: int, now: float) -> tuple[int, float]:
    """The fastest of the plugs that are free first, and when that is."""
    best = first
    best_s = inf
    for plug in range(first, end):
        begin_s = max(free_s[plug], now)
        if begin_s < best_s or (begin_s == best_s and kw[kind[plug]] > kw[kind[best]]):
            best = plug
            best_s = begin_s
    return best, best_s


def _rejoin(
    legs: Floats, at: int, end: int, x: float, y: float, now: float, kmh: float, most_km: float
) -> tuple[int, float]:
    """The first leg whose start the taxi can reach in time, and the km to it."""
    for later in range(at, end):
        km = _km(legs[later, FROM_X] - x, legs[later, FROM_Y] - y)
        if km <= most_km and now + 3600 * km / kmh <= legs[later, START]:
            return later, km
    return end, 0.0


def _km(across: float, up: float) -> float:
    return sqrt(across * across + up * up)
