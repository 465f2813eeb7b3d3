"""Which way the roads of a table may be driven."""

import numpy as np

from cosim.core.arrays import Flags
from cosim.inputs.tables.header import header_key
from cosim.inputs.tables.table import Table

_GEOFABRIK = {"b", "f", "t"}  # both ways, along the line, against it


def directions(table: Table) -> tuple[Flags, Flags]:
    """Which rows are two-way, and which are driven only from their `to` to their `from`."""
    stated = table.flags("two_way", False)
    words = np.char.lower(table.texts("one_way"))
    extract = "b" in words or header_key(table.file.header("highway")) == "fclass"
    if extract and set(words) <= _GEOFABRIK:
        return stated | (words == "b"), words == "t"
    backward = np.isin(words, ("-1", "-1.0", "reverse"))
    in_turn = np.isin(words, ("reversible", "alternating"))
    plain = ~(backward | in_turn)
    two_way = stated | in_turn
    two_way[plain] |= ~table.take(plain).flags("one_way", True)
    if "highway" in table and "one_way" in table and "two_way" not in table:
        circular = np.isin(np.char.lower(table.texts("junction")), ("roundabout", "circular"))
        untagged = (words == "") & ~circular & (np.char.lower(table.texts("highway")) != "motorway")
        if untagged.any():
            table.file.source.note(f"{untagged.sum():,} way(s) with a blank oneway are two-way, as in OpenStreetMap")
        two_way |= untagged
    return two_way, backward
