"""Coordinate columns, for every table that has them."""

import numpy as np

from cosim.core.arrays import Floats
from cosim.inputs.geo import to_degrees, unknown
from cosim.inputs.tables.file import Column, TableFile
from cosim.inputs.tables.table import Table

POSITION = (
    Column("lon", "longitude lng long 经度"),
    Column("lat", "latitude 纬度"),
    Column("x", "easting x_coord"),
    Column("y", "northing y_coord"),
)


def has_position(file: TableFile, prefix: str = "") -> bool:
    return any(all(prefix + axis in file for axis in axes) for axes in (("lon", "lat"), ("x", "y")))


def raw_position(table: Table, prefix: str = "") -> tuple[Floats, bool]:
    """(row, 2) as written, and whether the columns are called longitude and latitude."""
    named = all(prefix + axis in table for axis in ("lon", "lat"))
    return np.column_stack([table.raw_numbers(prefix + axis)[0] for axis in (("lon", "lat") if named else "xy")]), named


def checked_position(table: Table) -> Floats:
    """Longitude and latitude, with a fault for each row that has none."""
    xy, named = raw_position(table)
    points = to_degrees(xy, table.file.source, named_degrees=named)
    table.reject(unknown(points), lambda _: "its coordinates are missing or impossible; mend them")
    return points
