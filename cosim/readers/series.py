"""A quantity over time."""

from dataclasses import dataclass

from cosim.arrays import Floats
from cosim.faults import listing, refusal
from cosim.tables.file import Column, TableFile
from cosim.tables.rows import header_key
from cosim.tables.source import Source
from cosim.tables.times import Stamps

TIME = Column("time", "timestamp datetime date_time")


@dataclass(frozen=True)
class Readings:
    stamps: Stamps
    values: Floats


def read_series(source: Source, column: str | None) -> Readings:
    file = TableFile(source, [TIME])
    file.require("time")
    choices = [name for name in file.unused if column is None or header_key(name) == header_key(column)]
    if len(choices) != 1:
        raise refusal(source, f'say which series to use with column = "..."; it has {listing(file.unused)}')
    file.use("value", file.headers.index(choices[0]))
    table = file.read()
    return Readings(table.times("time"), table.numbers("value"))
