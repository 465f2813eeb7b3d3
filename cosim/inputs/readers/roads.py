"""Choose the reader for a file of roads."""

from cosim.core.faults import refusal
from cosim.inputs.readers import road_maps, road_tables, tntp
from cosim.inputs.readers.road_graph import MAX_ROADS, RoadGraph, RoadUnits
from cosim.inputs.readers.road_nodes import read_nodes, with_positions
from cosim.inputs.tables.source import Source


def read_roads(source: Source, nodes: Source | None, units: RoadUnits) -> RoadGraph:
    listed = read_nodes(nodes) if nodes else None
    if tntp.is_tntp(source):
        graph = tntp.read_net(source, units)
    elif source.suffix in (".graphml", ".xml", ".json"):
        graph = (road_maps.read_node_link if source.suffix == ".json" else road_maps.read_graphml)(source, units)
    else:
        graph = road_tables.read_links(source, listed, units)
    if len(graph.tail) > MAX_ROADS:
        raise refusal(source, f"it has more than the limit of {MAX_ROADS:,} roads")
    graph.note_cut_off(source)
    return with_positions(graph, listed, nodes) if nodes and listed else graph
