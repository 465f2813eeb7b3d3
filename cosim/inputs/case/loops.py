"""Trips whose ends fall on one node. Each drives a loop: a road from that node to itself, as long as the trip."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from cosim.core.arrays import Floats, Ints
from cosim.core.faults import refusal
from cosim.inputs.case.document import Document
from cosim.inputs.case.places import Places
from cosim.inputs.case.roads import MAX_TRAVEL_TIMES
from cosim.inputs.case.trip_selection import Trips
from cosim.inputs.geo import distance_km
from cosim.inputs.tables.table import find_labels
from transport.demand import Requests
from transport.roads import Roads, to_ticks

_DECIMALS = 2  # of a km: trips of nearly one length share a loop
_FASTEST_KMH = 200  # a link that is faster is a model's connector, and says nothing of the streets
_LAST_RESORT_KMH = 30


def loop_lengths(
    document: Document, trips: Trips, rows: Ints, ends: Sequence[Ints], places: Places, roads: Roads
) -> Floats:
    """`Requests.loop_km` for requests made from `rows`, between the nodes `ends`. A note counts them."""
    settings = document.settings.roads
    loop_km = np.zeros(len(rows))
    within = np.flatnonzero(ends[0] == ends[1])
    if not len(within):
        return loop_km
    node = ends[0][within]
    has_loop = roads.loop[node] >= 0
    counted = f"{len(within):,} of {len(rows):,} requests start and end at one node"
    if trips.way == "node" and not has_loop.all():
        trips.source.note(f"{counted}, and take no time or energy; give their ends as positions if they should")
        return loop_km
    # A zone table states such trips, and merged positions are too close together to need more.
    if trips.way == "node" or not (settings.file or _between_listed_places(document)):
        trips.source.note(f"{counted}, and take the time and distance of a trip within that place")
        return loop_km
    km = settings.detour_factor * _straight_km(trips, rows[within], places)
    stated = km > 0
    km = np.where(stated, km, _shortest_road_km(roads)[node] / 2)
    loop_km[within] = np.where(has_loop & ~stated, 0, np.maximum(km.round(_DECIMALS), 10.0**-_DECIMALS))
    ways = {
        "their straight line times roads.detour_factor": stated.sum(),
        "half the way to the nearest other node": (~stated).sum(),
    }
    driven = " and ".join(f"{count:,} drive {way}" for way, count in ways.items() if count)
    trips.source.note(f"{counted}: {driven}, at the speed of the roads there")
    return loop_km


def with_loops(document: Document, roads: Roads, days: Sequence[Requests]) -> Roads:
    """The roads, followed by a loop for each node and length that some request needs."""
    needed = np.vstack([np.column_stack([day.origin, day.loop_km])[day.loop_km > 0] for day in days])
    if not len(needed):
        return roads
    node, km = np.unique(needed, axis=0).T
    node = node.astype(np.int64)
    if len(roads.seconds) * (len(roads.tail) + len(node)) > MAX_TRAVEL_TIMES:
        message = f"its trips within one node need over {MAX_TRAVEL_TIMES:,} travel times"
        mend = "use finer roads, or fewer changes in roads.traffic and roads.travel_times"
        raise refusal(document.path, f"{message}; {mend}", "demand.file")
    seconds = km * _seconds_per_km(roads, node, document.settings.roads.speed_kmh or _LAST_RESORT_KMH)
    return replace(
        roads,
        tail=np.append(roads.tail, node),
        head=np.append(roads.head, node),
        length_km=np.append(roads.length_km, km),
        capacity=np.append(roads.capacity, np.full(len(node), np.inf)),
        seconds=np.hstack([roads.seconds, to_ticks(seconds)]),
        trip_loops=len(node),
    )


def _between_listed_places(document: Document) -> bool:
    """Whether a case without roads drives straight lines between places of its own choosing."""
    settings = document.settings
    return settings.roads.zone_times is None and bool(settings.roads.nodes or settings.zones.file)


def _straight_km(trips: Trips, rows: Ints, places: Places) -> Floats:
    """Between the trips' positions or their zones' centres; NaN where those are not known."""
    origin, destination = (end[rows] for end in trips.ends)
    if trips.way == "position":
        return distance_km(origin, destination)
    if places.zones is None:
        return np.full(len(rows), np.nan)
    centre = np.vstack([places.zones.centre, [np.nan, np.nan]])
    return distance_km(*(centre[find_labels(zone, places.zones.label)] for zone in (origin, destination)))


def _shortest_road_km(roads: Roads) -> Floats:
    """Per node, of the roads that join it to another; 0 if there is none."""
    km = np.full(len(roads.node), np.inf)
    real = (roads.tail != roads.head) & (roads.length_km > 0)
    for end in (roads.tail, roads.head):
        np.minimum.at(km, end[real], roads.length_km[real])
    return np.where(np.isfinite(km), km, 0.0)


def _seconds_per_km(roads: Roads, nodes: Ints, fallback_kmh: float) -> Floats:
    """(traffic state, node): on a zone's own loop, or else on the roads that meet there, or else on all roads."""
    from scipy import sparse

    kmh = 3600 * roads.length_km / roads.seconds.min(axis=0)
    streets = np.flatnonzero((kmh > 0) & (kmh <= _FASTEST_KMH))
    if not len(streets):
        return np.full((len(roads.seconds), len(nodes)), 3600 / fallback_kmh)
    end = np.append(roads.tail[streets], roads.head[streets])
    road = np.tile(streets, 2)
    counts = (roads.loop[end] < 0) | (roads.loop[end] == road)
    distinct, which = np.unique(nodes, return_inverse=True)
    meeting = sparse.csr_array((counts.astype(float), (end, road)), shape=(len(roads.node), len(roads.tail)))[distinct]
    km = meeting @ roads.length_km
    local = (meeting @ roads.seconds.T).T / np.where(km > 0, km, 1)
    overall = roads.seconds[:, streets].sum(axis=1, keepdims=True) / roads.length_km[streets].sum()
    return np.asarray(np.where(km > 0, local, overall)[:, which])
