"""Files of nodes, which go with any file of roads: a table, TNTP, or GeoJSON points."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from cosim.core.faults import Diagnostics, InputError, listing, refusal
from cosim.inputs.geo import unknown
from cosim.inputs.readers import tntp
from cosim.inputs.readers.positions import POSITION, has_position, raw_position
from cosim.inputs.readers.road_graph import NodeList, RoadGraph, node_positions
from cosim.inputs.readers.zones import read_features
from cosim.inputs.tables.file import Column, TableFile
from cosim.inputs.tables.source import Source
from cosim.inputs.tables.table import find_labels

_POINT = r"(?i)POINT ?Z? ?\( ?([^ )]+) ([^ )]+)"  # well-known text, as GeoPandas and QGIS save a point
NODE = Column("node", "node_id osmid id name zone zone_id")
NODE_COLUMNS = (NODE, *POSITION)


def read_nodes(source: Source) -> NodeList:
    if source.suffix in (".geojson", ".json"):
        return _points(source)
    if source.suffix == ".tntp":
        return tntp.read_nodes(source)
    if not source.columns and tntp.has_node_rows(source) and not _has_node_column(source):
        source.note("it is read as TNTP nodes: a number, then x and y unless the header says otherwise")
        return tntp.read_nodes(source)
    return _table(source)


def with_positions(graph: RoadGraph, nodes: NodeList, source: Source) -> RoadGraph:
    """The graph with its nodes where `source` puts them. One that it leaves out keeps the graph's own position."""
    if nodes.xy is None:
        return graph
    row = find_labels(graph.node, nodes.label)
    if (row < 0).all():
        mend = 'if another column or property names them, map it with columns = { node = "its name" }'
        raise refusal(source, f"it lists none of the roads' nodes ({listing(graph.node, 5)}); {mend}")
    xy = np.vstack([nodes.xy, [np.nan, np.nan]])[row]
    position = node_positions(xy, source, nodes.named_degrees, graph.tail, graph.head, graph.length_km, nodes.crs)
    if isinstance(position, np.ndarray):
        position = np.where(unknown(position)[:, None], graph.degrees, position)
        if len(lost := graph.node[unknown(position)]):
            source.note(f"{len(lost):,} node(s) have no position ({listing(lost, 5)}), so nothing snaps to them")
    return replace(graph, position=position)


def _has_node_column(source: Source) -> bool:
    try:
        return "node" in TableFile(replace(source, diagnostics=Diagnostics()), NODE_COLUMNS)
    except InputError:
        return False


def _table(source: Source) -> NodeList:
    file = TableFile(source, NODE_COLUMNS)
    file.require("node")
    for at in range(len(file.headers)):
        if any(re.match(_POINT, cell) for cell in file.sample(at)[:5]):
            file.use("point", at)
    table = file.read()
    if not len(table):
        raise refusal(source, "it has no nodes; add a row for each")
    table = table.take(~pd.Index(table.labels("node", unique=True)).duplicated())
    if not has_position(file) and "point" in file:
        xy = pd.Series(table.texts("point")).str.extract(_POINT).apply(pd.to_numeric, errors="coerce")
        return NodeList(table.texts("node"), xy.to_numpy(float), False)
    if not has_position(file):
        return NodeList(table.texts("node"), None, False)
    return NodeList(table.texts("node"), *raw_position(table))


def _points(source: Source) -> NodeList:
    import shapely

    label, shapes, crs = read_features(source, "node", tuple(NODE.spellings))
    if len(others := label[shapely.get_num_coordinates(shapes) != 1]):
        mend = "give roads.nodes a point for each node, and name outlines as zones.file"
        raise refusal(source, f"some features are not points ({listing(others, 5)}); {mend}")
    if len(repeated := label[pd.Index(label).duplicated()]):
        mend = 'keep one, or name the nodes by another property with columns = { node = "its name" }'
        raise refusal(source, f"node {repeated[0]} is listed twice; {mend}")
    return NodeList(label, shapely.get_coordinates(shapes), True, crs)
