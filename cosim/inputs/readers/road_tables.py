"""Roads as a table of links, with an optional table of nodes."""

import numpy as np
import pandas as pd

from cosim.core.arrays import Floats
from cosim.core.faults import refusal
from cosim.inputs.geo import KM_PER_UNIT
from cosim.inputs.readers.osm_access import TAGS, are_classes, open_to_cars
from cosim.inputs.readers.osm_directions import directions
from cosim.inputs.readers.osm_speeds import guess_speeds, speed_limits
from cosim.inputs.readers.road_graph import MINUTES_PER_UNIT, NodeList, RoadGraph, RoadUnits, with_reverses
from cosim.inputs.tables.file import Column, TableFile
from cosim.inputs.tables.header import header_key
from cosim.inputs.tables.source import Source
from cosim.inputs.tables.table import Table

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
    Column("highway", "fclass"),
    Column("capacity", "capacity_vehicles"),
    TWO_WAY,
    Column("one_way", "directed"),
)


def read_links(source: Source, nodes: NodeList | None, units: RoadUnits) -> RoadGraph:
    """The roads without positions. With `nodes`, every road must end at one of them."""
    file = TableFile(source, LINK_COLUMNS)
    _use_tags(file)
    file.check_unused()
    file.require("from", "to")
    table = file.read()
    if not len(table):
        raise refusal(source, "it has no roads; add a row for each")
    if nodes is None:
        node = np.array(pd.unique(np.column_stack([table.labels("from"), table.labels("to")]).ravel()), dtype=str)
    else:
        node = nodes.label
    ends = np.column_stack([table.positions(end, node, "node in the table of nodes") for end in ("from", "to")])
    drivable = open_to_cars(source, {tag: table.texts(tag).tolist() for tag in TAGS})
    two_way, backward = directions(table, drivable)
    ends = np.where(backward[:, None], ends[:, ::-1], ends)
    closed_ways = np.column_stack(with_reverses(ends[~drivable, 0], ends[~drivable, 1], two_way[~drivable])[1:])
    table = table.take(drivable)
    km, minutes = lengths_and_minutes(table, units)
    rows, tail, head = with_reverses(ends[drivable, 0], ends[drivable, 1], two_way[drivable], km)
    highway = table.texts("highway")
    limits = speed_limits(source, table.texts("maxspeed").tolist(), highway.tolist())
    speed = table.numbers("speed_kmh", limits, above=0)
    return RoadGraph(
        node=node,
        passable=np.ones(len(node), bool),
        position=None,
        tail=tail,
        head=head,
        length_km=km[rows],
        seconds=np.where(np.isnan(minutes), 3600 * km / speed, 60 * minutes)[rows],
        speed_limit_kmh=table.numbers("speed_limit_kmh", np.nan, above=0)[rows],
        capacity=table.numbers("capacity", np.nan, least=1, whole=True)[rows],
        guesses=guess_speeds(highway[rows].tolist(), speed[rows]) if "highway" in table else None,
        closed_ways=closed_ways,
    )


def _use_tags(file: TableFile) -> None:
    """By their exact names only: a column of "vehicles" is no slip for the tag "vehicle"."""
    keys = [header_key(name) for name in file.headers]
    for tag in (*TAGS, "junction"):
        if tag not in file and header_key(tag) in keys and keys.index(header_key(tag)) not in file.found.values():
            file.use(tag, keys.index(header_key(tag)))
    for at, key in enumerate(keys):
        free = "highway" not in file and at not in file.found.values()
        if free and key.endswith(("type", "class", "highway", "typename")) and are_classes(file.sample(at)):
            file.use("highway", at)
            file.source.note(f"{file.headers[at]} is read as OpenStreetMap's highway tag")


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
