"""Which way the roads of a table may be driven."""

import numpy as np

from cosim.core.arrays import Flags
from cosim.inputs.tables.header import header_key
from cosim.inputs.tables.table import Table

_GEOFABRIK = {"b", "f", "t"}  # both ways, along the line, against it


def directions(table: Table, drivable: Flags) -> tuple[Flags, Flags]:
    """Which rows are two-way, and which are driven only from their `to` to their `from`."""
    stated = table.flags("two_way", False)
    words = np.char.lower(table.texts("one_way"))
    extract = "b" in words or header_key(table.file.header("highway")) == "fclass"
    if extract and set(words) <= _GEOFABRIK:
        _reject_contradictions(table, drivable & (stated != (words == "b")))
        return stated | (words == "b"), words == "t"
    backward = np.isin(words, ("-1", "-1.0", "reverse"))
    in_turn = np.isin(words, ("reversible", "alternating"))
    plain = ~(backward | in_turn)
    two_way = in_turn.copy()
    two_way[plain] = ~table.take(plain).flags("one_way", True)
    _reject_contradictions(table, drivable & ~in_turn & (stated != two_way))
    two_way |= stated
    if "highway" in table and "one_way" in table and "two_way" not in table:
        circular = np.isin(np.char.lower(table.texts("junction")), ("roundabout", "circular"))
        untagged = (words == "") & ~circular & (np.char.lower(table.texts("highway")) != "motorway")
        if untagged.any():
            table.file.source.note(f"{untagged.sum():,} way(s) with a blank oneway are two-way, as in OpenStreetMap")
        two_way |= untagged
    return two_way, backward


def _reject_contradictions(table: Table, differs: Flags) -> None:
    """Among the rows that fill in both columns."""
    names = ("two_way", "one_way")

    def message(row: int) -> str:
        cells = " and ".join(f"{table.file.header(name)} is '{table.cell(name, row)}'" for name in names)
        return f"{cells}, which contradict each other; correct one, or leave it blank"

    table.reject(differs & np.all([table.texts(name) != "" for name in names], axis=0), message)
