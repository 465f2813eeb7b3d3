"""The road graph of a case: from a file of roads, from zone-to-zone tables, or from positions alone."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from cosim.core.arrays import Floats, Labels
from cosim.core.faults import InputError, refusal
from cosim.inputs.case.document import Document
from cosim.inputs.geo import KM_PER_DEGREE, distance_km, to_degrees
from cosim.inputs.readers.matrices import read_zone_tables
from cosim.inputs.readers.road_graph import RoadGraph, RoadUnits
from cosim.inputs.readers.road_nodes import read_nodes, with_positions
from cosim.inputs.readers.roads import read_roads
from cosim.inputs.readers.zones import ZoneMap
from cosim.inputs.tables.source import Source
from cosim.inputs.tables.table import find_labels

MAX_PLACES = 2_000  # joined directly, each to every other
MERGED_PLACES = 1_000


def load_graph(document: Document, zones: ZoneMap | None, points: Callable[[], Floats]) -> RoadGraph | None:
    """`points` gives the positions of trips and stations, for a case that has no other places."""
    settings = document.settings.roads
    units = RoadUnits(settings.length_unit, settings.time_unit)
    nodes = document.source(settings.nodes) if settings.nodes else None
    if settings.zone_times is None and settings.zone_distances is not None:
        document.missing("roads.zone_times", "zone_distances needs it")
    if settings.file is not None and settings.zone_times is not None:
        document.fault("roads.zone_times", "give either this or roads.file, not both")
    if settings.file is not None:
        source = document.source(settings.file)
        return _with_lengths(document, read_roads(source, nodes, units), source)
    if settings.zone_times is not None:
        source = document.source(settings.zone_times)
        distances = document.source(settings.zone_distances) if settings.zone_distances else None
        graph = _between_zones(read_zone_tables(source, distances, units), None if nodes else zones)
        if nodes:
            graph = with_positions(graph, read_nodes(nodes), nodes)
        graph.note_cut_off(source)
        return _with_own_trips(_with_lengths(document, graph, source), source)
    if settings.speed_kmh is None:
        document.missing("roads.file", "name the roads, or give zone_times, or a speed_kmh to drive straight lines at")
        return None
    source = Source(document.path, document.diagnostics)
    listed = _listed_places(nodes, zones)
    label, position, inside_km = (*listed, np.nan) if listed else _merged(points(), source)
    if len(label) > MAX_PLACES:
        limit = f"without roads, the limit is {MAX_PLACES:,} places, and there are {len(label):,}"
        raise refusal(
            source, f"{limit}; name a roads.file, or list fewer in {'roads.nodes' if nodes else 'zones.file'}"
        )
    tail, head = np.divmod(np.arange(len(label) ** 2), len(label))
    km = settings.detour_factor * np.where(tail == head, inside_km, distance_km(position[tail], position[head]))
    source.note(
        f"there are no roads: vehicles drive {settings.detour_factor:g} times the straight line (roads.detour_factor)"
    )
    graph = RoadGraph(label, np.zeros(len(label), bool), position, tail, head, km, 3600 * km / settings.speed_kmh)
    return _with_own_trips(graph, source)


def _listed_places(nodes: Source | None, zones: ZoneMap | None) -> tuple[Labels, Floats] | None:
    if nodes is None:
        return (zones.label, zones.centre) if zones else None
    label, xy, named, crs = read_nodes(nodes)
    position = None if xy is None else to_degrees(xy, nodes, named_degrees=named, crs=crs)
    if position is None or np.isnan(position).any() or not len(label):
        raise refusal(nodes, "without roads, every node needs a position; give each a lon and a lat")
    return label, position


def _between_zones(pairs: pd.DataFrame, zones: ZoneMap | None) -> RoadGraph:
    ends, label = pd.factorize(pairs[["from", "to"]].to_numpy().ravel())
    node = np.array(label, dtype=str)
    position = np.vstack([zones.centre, [np.nan, np.nan]])[find_labels(node, zones.label)] if zones else None
    tail, head = ends.reshape(-1, 2).T
    seconds = 60 * pairs.minutes.to_numpy(float)
    return RoadGraph(node, np.zeros(len(node), bool), position, tail, head, pairs.km.to_numpy(float), seconds)


def _with_lengths(document: Document, graph: RoadGraph, source: Source) -> RoadGraph:
    """A road without a length takes the straight line times the detour factor."""
    missing = np.isnan(graph.length_km) & (graph.tail != graph.head)
    if not missing.any() or any(fault.file == str(source) for fault in document.diagnostics.faults):
        return graph
    if isinstance(graph.position, InputError):
        raise graph.position
    straight = np.nan if graph.position is None else distance_km(graph.position[graph.tail], graph.position[graph.head])
    km = np.where(missing, document.settings.roads.detour_factor * straight, graph.length_km)
    for road in np.flatnonzero(missing & np.isnan(km))[:1]:
        example = f"{graph.node[graph.tail[road]]} to {graph.node[graph.head[road]]}"
        lengths = "name roads.zone_distances" if document.settings.roads.zone_times else "add length_km"
        raise refusal(source, f"roads such as {example} have no length; {lengths}, or give positions in roads.nodes")
    source.note(f"{missing.sum():,} road(s) without a length take the straight line times roads.detour_factor")
    return replace(graph, length_km=km)


def _with_own_trips(graph: RoadGraph, source: Source) -> RoadGraph:
    """A trip within a zone that is given no time or length takes half of that to the nearest other zone."""
    size = len(graph.node)
    between = graph.tail != graph.head
    columns = []
    guessed = False
    for values in (graph.length_km, graph.seconds):
        own = np.full(size, np.nan)
        nearest = np.full(size, np.inf)
        own[graph.tail[~between]] = values[~between]
        np.minimum.at(nearest, graph.tail[between], values[between])
        guessed |= not (own > 0).all()
        columns.append(np.append(values[between], np.where(own > 0, own, np.nan_to_num(nearest / 2, posinf=0))))
    if guessed:
        source.note("a trip within one place takes half the time and distance to the nearest other")
    tail, head = (np.append(ends[between], np.arange(size)) for ends in (graph.tail, graph.head))
    return replace(graph, tail=tail, head=head, length_km=columns[0], seconds=columns[1])


def _merged(points: Floats, source: Source) -> tuple[Labels, Floats, float]:
    """A place for each occupied square of the finest grid that has few enough, and a trip's length within one."""
    points = points[~np.isnan(points).any(axis=1)]
    if not len(points):
        raise refusal(source, "without roads, places need positions; give the trips coordinates, or name roads.nodes")
    km = (points - points.min(axis=0)) * KM_PER_DEGREE * [np.cos(np.radians(points[:, 1].mean())), 1]
    side_km = 0.01
    while True:
        squares = (km / side_km).astype(np.int64)
        place, occupied = pd.factorize(squares[:, 0] * 2**32 + squares[:, 1])
        if len(occupied) <= MERGED_PLACES:
            break
        side_km *= 1.25
    source.note(f"positions are merged into {len(occupied):,} places, each within a square of {1000 * side_km:,.0f} m")
    centres = pd.DataFrame(points).groupby(place).mean().to_numpy()
    return np.arange(1, len(centres) + 1).astype(str), centres, side_km / 2
