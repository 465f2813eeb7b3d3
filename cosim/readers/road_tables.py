"""Roads as a table of links, with an optional table of nodes."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from cosim.arrays import Flags, Floats, Ints, Labels
from cosim.faults import refusal
from cosim.tables.file import Column, TableFile
from cosim.tables.source import Source

KM_PER_MILE = 1.609344
FROM = Column("from", "from_node source u origin start tail")
TO = Column("to", "to_node target v destination end head")
MINUTES = Column("minutes", "travel_minutes time_minutes time_min", {"seconds": 1 / 60, "travel_time_s": 1 / 60})
TWO_WAY = Column("two_way", "both_ways bidirectional")
LINK_COLUMNS = (
    FROM,
    TO,
    Column("length_km", "distance_km km", {"length_m": 1e-3, "length_miles": KM_PER_MILE}),
    MINUTES,
    Column("speed_kmh", "speed_kph", {"speed_mph": KM_PER_MILE}),
    Column("speed_limit_kmh", "speed_limit_kph", {"speed_limit_mph": KM_PER_MILE}),
    Column("capacity", "capacity_vehicles"),
    TWO_WAY,
)


@dataclass(frozen=True)
class RoadGraph:
    """One entry per directed road, but for `node` and `passable`. NaN stands for not given."""

    node: Labels
    passable: Flags
    tail: Ints
    head: Ints
    length_km: Floats
    seconds: Floats
    speed_limit_kmh: Floats
    capacity: Floats


def read_links(source: Source, nodes: Source | None) -> RoadGraph:
    file = TableFile(source, LINK_COLUMNS)
    file.check_unused()
    file.require("from", "to", "length_km")
    table = file.read()
    if not len(table):
        raise refusal(source, "it has no roads; add a row for each")
    if nodes is None:
        node = np.array(pd.unique(np.column_stack([table.labels("from"), table.labels("to")]).ravel()), dtype=str)
    else:
        node_file = TableFile(nodes, [Column("node", "node_id id")])
        node_file.require("node")
        node = np.array(pd.unique(node_file.read().labels("node", unique=True)), dtype=str)
    tail, head = (table.positions(end, node, "node in the table of nodes") for end in ("from", "to"))
    km = table.numbers("length_km", least=0)
    seconds = 60 * table.numbers("minutes", 60 * km / table.numbers("speed_kmh", np.nan, above=0), least=0)
    limit = table.numbers("speed_limit_kmh", np.nan, above=0)
    capacity = table.numbers("capacity", np.nan, least=1, whole=True)
    known = (tail >= 0) & (head >= 0)
    forth, back = np.flatnonzero(known), np.flatnonzero(known & table.flags("two_way", False))
    rows = np.concatenate([forth, back])
    return RoadGraph(
        node,
        np.ones(len(node), bool),
        np.concatenate([tail[forth], head[back]]),
        np.concatenate([head[forth], tail[back]]),
        km[rows],
        seconds[rows],
        limit[rows],
        capacity[rows],
    )
