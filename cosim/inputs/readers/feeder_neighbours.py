"""Tables of equipment beside a feeder's buses and lines. They are not read, so the feeder would lack them."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from cosim.core.faults import InputError, refusal
from cosim.inputs.readers.feeder_columns import BUS_COLUMNS, LINE_COLUMNS
from cosim.inputs.tables.file import TableFile
from cosim.inputs.tables.header import header_key
from cosim.inputs.tables.rows import open_workbook
from cosim.inputs.tables.source import Source

_EQUIPMENT = re.compile(
    "(spot|distributed)?(load|transformer|trafo|xfmr|switch|breaker|fuse|recloser|regulator|capacitor|shunt"
    "|generator|generation|gen|sgen|rating|limit|source|cable)(e?s)?(data)?"
)
_BUS_HEADER = re.compile("(from|to|hv|lv|f|t)?bus(id|no|name|number|[12])?|(from|to)?node(id|no|[12])?")
_TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".parquet")


def refuse_other_files(buses: Source, lines: Source) -> None:
    """north_loads.csv goes with north_buses.csv, and south_loads.csv does not."""
    prefix = re.sub("(buses|bus|nodes)(data)?", "", header_key(_stem(buses.path)))
    for path in sorted(buses.path.parent.iterdir()):
        other = Source(path)
        if path not in (buses.path, lines.path) and other.suffix in _TABLE_SUFFIXES:
            name = header_key(_stem(path))
            if name.startswith(prefix) or name.endswith(prefix):
                names = (name.removeprefix(prefix), name.removesuffix(prefix))
                _refuse_equipment(replace(other, encoding=buses.encoding), names, "this table")


def refuse_other_sheets(workbook: Source) -> None:
    for sheet in open_workbook(workbook).sheetnames:
        other = Source(workbook.path, sheet=sheet)
        _refuse_equipment(other, [header_key(sheet)], f"the sheet '{sheet}'")


def _stem(path: Path) -> str:
    return Path(path.name.removesuffix(".gz")).stem


def _refuse_equipment(source: Source, names: Sequence[str], what: str) -> None:
    """A table that names no bus, such as a series of loads, is no part of the feeder."""
    if not any(map(_EQUIPMENT.fullmatch, names)):
        return
    try:
        headers = TableFile(source, (*BUS_COLUMNS, *LINE_COLUMNS), match=False).headers
    except InputError:
        return
    keys = set(map(header_key, headers))
    could_be_series = re.search("load|gen", "".join(names))  # in which "from" and "to" are times
    if any(map(_BUS_HEADER.fullmatch, keys)) or ({"from", "to"} <= keys and not could_be_series):
        raise refusal(
            source,
            f"{what} seems to be part of the feeder, but only the tables of buses and lines are read; "
            "put loads, generation and capacitors among the buses, and transformers, switches and ratings among "
            "the lines. To leave it out, start its name with note",
        )
