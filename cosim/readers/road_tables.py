"""Roads as a table of links, with an optional table of nodes."""

import numpy as np
import pandas as pd

from cosim.arrays import Floats, Labels
from cosim.faults import refusal
from cosim.geo import KM_PER_UNIT
from cosim.readers.positions import POSITION, has_position, raw_position
from cosim.readers.road_graph import MINUTES_PER_UNIT, RoadGraph, RoadUnits, node_positions, with_reverses
from cosim.readers.road_maps import parse_speeds
from cosim.tables.file import Column, TableFile
from cosim.tables.rows import header_key
from cosim.tables.source import Source
from cosim.tables.table import Table

MILE = KM_PER_UNIT["mile"]
FROM = Column("from", "from_node from_node_id source u origin start tail init_node from_zone")
TO = Column("to", "to_node to_node_id target v destination end head term_node to_zone")
_SECONDS = dict.fromkeys(("seconds", "travel_time_s", "time_s", "duration_s"), 1 / 60)
MINUTES = Column("minutes", "travel_minutes time_minutes time_min travel_time_min travel_time_minutes", _SECONDS)
TWO_WAY = Column("two_way", "both_ways bidirectional")
_LENGTHS = {"length_m": 1e-3, "distance_m": 1e-3, "length_ft": KM_PER_UNIT["ft"]}
_MILES = dict.fromkeys(("length_miles", "length_mi", "distance_miles", "miles"), MILE)
LINK_COLUMNS = (
    FROM,
    TO,
    Column("length_km", "distance_km km", _LENGTHS | _MILES),
    Column("length", "distance"),
    MINUTES,
    Column("travel_time", "free_flow_time time duration"),
    Column("speed_kmh", "speed_kph speed_kmph", {"speed_mph": MILE}),
    Column("speed_limit_kmh", "speed_limit_kph", {"speed_limit_mph": MILE}),
    Column("maxspeed"),
    Column("capacity", "capacity_vehicles"),
    TWO_WAY,
    Column("one_way", "directed"),
)
NODE_COLUMNS = (Column("node", "node_id osmid id name zone zone_id"), *POSITION)


def read_links(source: Source, nodes: Source | None, units: RoadUnits) -> RoadGraph:
    file = TableFile(source, LINK_COLUMNS)
    file.check_unused()
    file.require("from", "to")
    table = file.read()
    if not len(table):
        raise refusal(source, "it has no roads; add a row for each")
    if nodes is None:
        node = np.array(pd.unique(np.column_stack([table.labels("from"), table.labels("to")]).ravel()), dtype=str)
        xy, named = None, False
    else:
        node, xy, named = read_nodes(nodes)
    tail, head = (table.positions(end, node, "node in the table of nodes") for end in ("from", "to"))
    km, minutes = lengths_and_minutes(table, units)
    speed = table.numbers("speed_kmh", parse_speeds(table.texts("maxspeed")), above=0)
    two_way = table.flags("two_way", False) | ~table.flags("one_way", True)
    rows, tail, head = with_reverses(tail, head, two_way)
    return RoadGraph(
        node=node,
        passable=np.ones(len(node), bool),
        position=None if xy is None or nodes is None else node_positions(xy, nodes, named, tail, head, km[rows]),
        tail=tail,
        head=head,
        length_km=km[rows],
        seconds=np.where(np.isnan(minutes), 3600 * km / speed, 60 * minutes)[rows],
        speed_limit_kmh=table.numbers("speed_limit_kmh", np.nan, above=0)[rows],
        capacity=table.numbers("capacity", np.nan, least=1, whole=True)[rows],
    )


def read_nodes(source: Source) -> tuple[Labels, Floats | None, bool]:
    """Labels, coordinates as written if there are any, and whether those are called longitude and latitude."""
    file = TableFile(source, NODE_COLUMNS)
    file.require("node")
    table = file.read()
    if not len(table):
        raise refusal(source, "it has no nodes; add a row for each")
    table = table.take(~pd.Index(table.labels("node", unique=True)).duplicated())
    return table.texts("node"), *(raw_position(table) if has_position(file) else (None, False))


def lengths_and_minutes(table: Table, units: RoadUnits) -> tuple[Floats, Floats]:
    """NaN where not given. A header without a unit needs one from the case, unless the table is from OSMnx."""
    if "osmid" in map(header_key, table.file.headers):
        units = RoadUnits(units.length or "m", units.time or "s")
    values = []
    for ours, plain, unit, factors, key in (
        ("length_km", "length", units.length, KM_PER_UNIT, "length_unit"),
        ("minutes", "travel_time", units.time, MINUTES_PER_UNIT, "time_unit"),
    ):
        if ours in table or plain not in table:
            values.append(table.numbers(ours, np.nan, least=0))
        elif unit is not None:
            values.append(table.numbers(plain, np.nan, least=0) * factors[unit])
        else:
            mend = f"call it {ours} if that is its unit, or set roads.{key} to one of {', '.join(factors)}"
            raise refusal(table.file.source, f"the column '{table.file.header(plain)}' has no unit; {mend}", "header")
    return values[0], values[1]
