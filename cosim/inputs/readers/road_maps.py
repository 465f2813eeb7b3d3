"""Street graphs as OSMnx and networkx save them: GraphML and node-link JSON."""

import io
import json
import re
from typing import Any

import numpy as np
import pandas as pd

from cosim.core.arrays import Floats
from cosim.core.faults import refusal
from cosim.inputs.geo import KM_PER_UNIT
from cosim.inputs.readers.osm_access import TAGS, open_to_cars
from cosim.inputs.readers.osm_speeds import guess_speeds, speed_limits
from cosim.inputs.readers.road_graph import MINUTES_PER_UNIT, RoadGraph, RoadUnits, node_positions
from cosim.inputs.tables.numbers import BLANKS
from cosim.inputs.tables.source import Source

MAX_MB = 1_000
Records = list[dict[str, Any]]


def read_graphml(source: Source, units: RoadUnits) -> RoadGraph:
    import networkx as nx

    data = source.read_bytes(MAX_MB)
    if b"\0" in data[:4]:  # saved again as UTF-16, whatever its declaration says
        data = re.sub(r"<\?xml[^>]*>", "", source.read_text(MAX_MB), count=1).encode()
    if b"<!ENTITY" in data:
        raise refusal(source, "it declares XML entities, which GraphML has no need of; remove them")
    try:
        graph = nx.read_graphml(io.BytesIO(data.lstrip()), force_multigraph=True)
    except Exception as error:  # the XML parser's, networkx's, or a failed conversion
        raise refusal(source, f"it cannot be read as GraphML ({error}); save it again") from None
    nodes = [values | {"id": node} for node, values in graph.nodes(data=True)]
    edges = [values | {"source": tail, "target": head} for tail, head, values in graph.edges(data=True)]
    return _graph(source, nodes, edges, graph.is_directed(), graph.graph.get("crs"), units)


def read_node_link(source: Source, units: RoadUnits) -> RoadGraph:
    try:
        content = json.loads(source.read_text(MAX_MB))
        nodes = content["nodes"]
        edges = content["links"] if "links" in content else content["edges"]
        crs = dict(content.get("graph", {})).get("crs")
        if not all("id" in node for node in nodes) or not all("source" in e and "target" in e for e in edges):
            raise KeyError("id, source or target")
    except (ValueError, KeyError, TypeError, RecursionError) as error:
        raise refusal(source, f"it is not a node-link graph with nodes and links (at {error})") from None
    return _graph(source, nodes, edges, bool(content.get("directed", False)), crs, units)


def _graph(source: Source, nodes: Records, edges: Records, directed: bool, crs: Any, units: RoadUnits) -> RoadGraph:
    if not edges:
        raise refusal(source, "it has no roads")
    node = pd.Index([str(entry["id"]) for entry in nodes])
    if node.has_duplicates:
        raise refusal(source, f"node {node[node.duplicated()][0]} is listed twice; keep one")
    drivable = open_to_cars(source, {tag: _texts(edges, tag) for tag in TAGS})
    closed = [edges[at] for at in np.flatnonzero(~drivable)]
    closed_ways = np.column_stack([node.get_indexer(_texts(closed, end)) for end in ("source", "target")])
    edges = [edges[at] for at in np.flatnonzero(drivable)]
    if not directed:
        closed_ways = np.vstack([closed_ways, closed_ways[:, ::-1]])
        edges = [each for edge in edges for each in _directions(source, edge)]
    tail, head = (node.get_indexer([str(edge[end]) for edge in edges]) for end in ("source", "target"))

    def road(at: int) -> str:
        return f"the road from {edges[at]['source']} to {edges[at]['target']}"

    for at in np.flatnonzero((tail < 0) | (head < 0))[:1]:
        raise refusal(source, f"{road(at)} ends at a node that is not listed; add the node")

    def amount(factors: dict[str, float]) -> Floats:
        values = np.full(len(edges), np.nan)
        for key, factor in factors.items():
            given, bad = _numbers(edges, key)
            for at in np.flatnonzero(bad | (given < 0))[:1]:
                raise refusal(source, f"{road(at)} has {key} {edges[at][key]!r:.40}; give it a number of 0 or more")
            values = np.where(np.isnan(values), given * factor, values)
        return values

    km = amount({"length_km": 1.0, "length": KM_PER_UNIT[units.length or "m"]})
    seconds = amount({"minutes": 60.0, "travel_time": 60 * MINUTES_PER_UNIT[units.time or "s"]})
    speed = amount({"speed_kph": 1.0, "speed_kmph": 1.0, "speed_kmh": 1.0})
    highway = _texts(edges, "highway")
    speed = np.where(speed > 0, speed, speed_limits(source, _texts(edges, "maxspeed"), highway))
    named = not any("x" in entry for entry in nodes)
    xy = np.column_stack([_numbers(nodes, axis)[0] for axis in (("lon", "lat") if named else "xy")])
    return RoadGraph(
        node=np.array(node, dtype=str),
        passable=np.ones(len(node), bool),
        position=None if np.isnan(xy).all() else node_positions(xy, source, named, tail, head, km, crs and str(crs)),
        tail=tail,
        head=head,
        length_km=km,
        seconds=np.where(np.isnan(seconds), 3600 * km / speed, seconds),
        guesses=guess_speeds(highway, speed),
        closed_ways=closed_ways[(closed_ways >= 0).all(axis=1)],
    )


def _directions(source: Source, edge: dict[str, Any]) -> Records:
    """An undirected graph from OSMnx keeps a one-way street's direction in `from` and `to`."""
    if str(edge.get("oneway")).lower() not in ("true", "yes", "1"):
        return [edge, edge | {"source": edge["target"], "target": edge["source"]}]
    if "from" not in edge or "to" not in edge:
        raise refusal(source, "it is undirected, so its one-way streets have lost their direction; save it directed")
    return [edge | {"source": edge["from"], "target": edge["to"]}]


def _texts(records: Records, key: str) -> list[str]:
    return [str(record.get(key, "")) for record in records]


def _numbers(records: Records, key: str) -> tuple[Floats, np.ndarray]:
    cells = pd.Series([record.get(key) for record in records], dtype=object)
    values = pd.to_numeric(cells, errors="coerce").to_numpy(float)
    absent = ~np.isfinite(values)
    bad = absent & cells.notna().to_numpy()
    bad[bad] = ~cells[bad].astype(str).str.casefold().isin(BLANKS)
    return np.where(absent, np.nan, values), bad
