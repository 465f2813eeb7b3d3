"""A value for each pair of places: one row per pair, or a square with origins down and destinations across."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from cosim.core.arrays import Floats, Labels
from cosim.core.faults import refusal
from cosim.inputs.geo import KM_PER_UNIT
from cosim.inputs.readers.road_graph import MINUTES_PER_UNIT, RoadUnits
from cosim.inputs.readers.road_tables import LINK_COLUMNS, lengths_and_minutes
from cosim.inputs.tables.file import TableFile
from cosim.inputs.tables.source import Source


def is_square(file: TableFile) -> bool:
    """Whether the first column repeats the header's names."""
    if file.sheet is None:
        return False
    names = {cells[0].strip() for _, cells in file.sheet.body}
    return len(names) > 1 and 2 * len(names & set(file.headers[1:])) > len(names)


def read_square(source: Source) -> tuple[Labels, Labels, Floats]:
    """Origins, destinations and values, without the blank cells."""
    file = TableFile(source, [])
    across = [(at, name) for at, name in enumerate(file.headers) if at and name]
    if len({name for _, name in across}) < len(across):
        raise refusal(source, "two columns have the same name; give each its own", "header")
    for name, at in [("origin", 0), *((f"to {at}", at) for at, _ in across)]:
        file.use(name, at)
    table = file.read()
    values = np.column_stack([table.numbers(f"to {at}", np.nan, least=0) for at, _ in across])
    row, column = np.nonzero(np.isfinite(values))
    return table.labels("origin", unique=True)[row], np.array([name for _, name in across])[column], values[row, column]


def read_zone_tables(times: Source, distances: Source | None, units: RoadUnits) -> pd.DataFrame:
    """from, to, minutes and km (NaN where not given) for each pair that has a time."""
    pairs = _pairs(times, "minutes", MINUTES_PER_UNIT[units.time or "min"], units).dropna(subset="minutes")
    if pairs.empty:
        raise refusal(times, "it holds no travel times; give it a column called minutes")
    if distances is not None:
        lengths = _pairs(distances, "km", KM_PER_UNIT[units.length or "km"], units)
        pairs = pairs.drop(columns="km").merge(lengths.drop(columns="minutes"), how="left")
    return pairs


def _pairs(source: Source, column: str, factor: float, units: RoadUnits) -> pd.DataFrame:
    file = TableFile(source, LINK_COLUMNS)
    values: Sequence[Floats | float]
    if is_square(file):
        start, end, cells = read_square(source)
        values = (cells * factor, np.nan) if column == "km" else (np.nan, cells * factor)
        if (units.length if column == "km" else units.time) is None:
            source.note(f"its values are taken as {column}; roads.length_unit and roads.time_unit change that")
    else:
        if "from" not in file and "to" not in file:
            mend = "give it from and to columns, or repeat the header's names, spelt alike, down its first column"
            raise refusal(source, f"it is neither a list of pairs nor a square; {mend}")
        file.check_unused()
        file.require("from", "to")
        table = file.read()
        start = table.labels("from")
        end = table.labels("to")
        values = lengths_and_minutes(table, units)
        repeated = pd.MultiIndex.from_arrays([start, end]).duplicated()
        table.reject(repeated, lambda row: f"{start[row]} to {end[row]} is listed twice; keep one")
    return pd.DataFrame({"from": start, "to": end, "km": values[0], "minutes": values[1]})
