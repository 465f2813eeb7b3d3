"""A quantity over time, long or wide, as a plain table or as its publisher lays it out."""

import re
from copy import copy
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from cosim.core.arrays import Floats, Labels
from cosim.core.faults import listing, refusal, suggestion
from cosim.inputs.readers.publishers import CAISO, ENTSOE, PVGIS, PVWATTS, layout_of
from cosim.inputs.readers.wide_series import UNNAMED, WideTable, is_wide
from cosim.inputs.tables.file import Column, TableFile
from cosim.inputs.tables.header import header_key
from cosim.inputs.tables.row_times import RowTimes, Timing
from cosim.inputs.tables.source import Source
from cosim.inputs.tables.table import Table
from cosim.inputs.tables.time_columns import PARTS, START_NAMES
from cosim.inputs.tables.time_parts import TYPICAL_YEAR
from cosim.inputs.tables.times import Stamps, is_time
from cosim.inputs.tables.timezones import split_value_zone

SUM = "sum"
_NAMED_BY = "series zone region area location"
COLUMNS = (Column("time", START_NAMES), *PARTS, Column("name", _NAMED_BY), Column("ptid"))
_METER = Column("name", f"bus load meter meter_id bus_id node customer {_NAMED_BY}")
_NUMERIC = re.compile(r"\W{0,3}\d")


@dataclass(frozen=True)
class Readings:
    source: Source  # with the zone of its times
    timing: Timing
    values: Floats
    column: str
    ending: bool = False  # each stamp marks the end of its interval
    typical_year: bool = False  # in standard time, for any year
    rated: float | None = None  # the reading at the plant's full size
    unit: str = ""  # where the publisher implies it
    within_hour: bool = False  # each stamp stands somewhere inside the hour that its reading is for

    @property
    def stamps(self) -> Stamps:
        return self.timing.stamps


def unit_of(header: str) -> str | None:
    """The unit in brackets or at the end of a header."""
    header = split_value_zone(header)[0]
    stated = re.search(
        r"[(\[]([^)\]]+)[)\]]\s*$|[_ ](per_[kM]?wh|[km]?wh?|k?var?|km|m|kmh|mph|minutes|s)$", header, re.I
    )
    return (stated[1] or stated[2]) if stated else None


class SeriesFile:
    """`columns` are the series that it offers, and `names` the groups of rows if it is long."""

    def __init__(self, source: Source, *, of_meters: bool = False) -> None:
        columns = [_METER if each.name == "name" and of_meters else each for each in COLUMNS]
        self.file = file = TableFile(source, columns)
        self.layout = layout_of(file)
        self.source = replace(source, timezone=source.timezone or self.layout.zone)
        if self.layout.day_first is not None:
            (file.assume_day_first if self.layout.day_first else file.assume_month_first)()
        self.wide = is_wide(file)
        self.names: list[str] = []
        self.columns: list[str] = []
        self.text_columns: list[str] = []
        self._timing: Timing | None = None  # of all rows, which every column shares
        if self.wide:
            self._open_wide(of_meters)
        else:
            self._open_long()
        if not len(self.table):
            raise refusal(source, "it holds no values")

    @property
    def usual(self) -> str | None:
        """The series that a known layout is usually wanted for."""
        keys = {header_key(name): name for name in reversed(self.columns)}
        exact = [keys[key] for key in self.layout.usual if key in keys]
        longer = [
            name
            for start in self.layout.usual
            for key, name in keys.items()
            if len(start) > 7 and key.startswith(start)
        ]
        return next(iter(exact + longer), None)

    def unit(self, column: str) -> str | None:
        return unit_of(column) or self.layout.unit(column)

    def read(self, column: str | None, name: str | None) -> Readings:
        with_units = dict(zip(map(header_key, self.file.bare_headers), self.file.headers, strict=True))
        if column is not None and column not in self.columns:
            column = with_units.get(header_key(column), column)
        if self.wide:
            return self._wide(column, name)
        column = self._choose(column or self.usual, self.columns, "column")
        table = self.table
        if name is not None and not self.names:
            raise refusal(self.source, "it has no column of names to choose rows by; remove name")
        adding = name == SUM and SUM not in self.names
        if self.names and not adding:
            table = table.take(self._row_names == self._choose(name, self.names, "name"))
        readings = self._stamped(table, table.numbers(f"value {column}", np.nan), column)
        return self._added(readings, self._row_names) if adding else readings

    def _open_wide(self, of_meters: bool) -> None:
        self._wide_table = wide = WideTable(self.file, self.source)
        self.source = wide.source
        self.columns = wide.series
        unused = {name: cells for name, cells in wide.unused.items() if name}
        self.table = replace(wide.table, cells={f"value {name}": cells for name, cells in unused.items()})
        if of_meters:  # whose reader looks through the columns of text for a unit, and names them
            self.text_columns = [name for name in unused if self._is_text(name)]
        if names := [name for name in unused if name not in self.text_columns]:
            self.source.note(f"columns not used: {listing(names, 8)}")

    def _open_long(self) -> None:
        file = self.file
        layout = self.layout
        keys = [header_key(name) for name in file.headers]
        named = next((key for key in layout.names if key in keys and any(file.sample(keys.index(key)))), None)
        if named and "name" not in file.source.columns:
            file.use("name", keys.index(named))
        for role, key in (("variant", layout.variant), ("current", "rowiscurrent")):
            if key in keys:
                file.use(role, keys.index(key))
        self._times = RowTimes(file, periods=True, zone=layout.zone, ending=layout.ending)
        if not self._times:
            self._take_first_column_as_time()
        spare = {file.headers[at] for at in self._times.spare}
        offered = [name for name in file.unused if name not in spare]
        for name in offered:
            file.use(f"value {name}", file.headers.index(name))
        self.table = self._data_rows(file.read())
        self._row_names = self._names_of_rows()
        self.names = pd.unique(self._row_names).tolist() if (self._row_names != "").any() else []
        self.text_columns = [name for name in offered if self._is_text(name)]
        self.columns = [name for name in offered if name not in self.text_columns]

    def _take_first_column_as_time(self) -> None:
        """Under an unknown header, only its place tells that a column of numbers holds Unix times or day numbers."""
        file = self.file
        if not any(map(is_time, file.sample(0))):
            mend = 'if one holds times, map it with columns = { time = "its name" }; see docs/input-files.md'
            raise refusal(self.source, f"none of its columns ({listing(file.headers)}) is known or holds times; {mend}")
        file.found = {role: at for role, at in file.found.items() if at}
        file.use("time", 0)
        self._times = RowTimes(file, periods=True, zone=self.layout.zone, ending=self.layout.ending)

    def _data_rows(self, table: Table) -> Table:
        """Without totals, PVGIS's legend and the prices that PJM has since corrected."""
        first = np.char.lower(table.texts(self._times.roles[0]))
        keep = ~np.isin(first, ["total", "totals"])
        if self.layout is PVGIS:
            keep &= np.char.isdigit(first.astype("U1"))
        if "current" in table and not (current := table.flags("current", True)).all():
            self.source.note(f"{(~current).sum():,} row(s) that are no longer current are left out")
            keep &= current
        if self.layout is ENTSOE:  # a dash stands for a value that is not out yet
            texts = {name: cells for name, cells in table.cells.items() if pa.types.is_string(cells.type)}
            blanked = {name: pc.if_else(pc.equal(cells, "-"), "", cells) for name, cells in texts.items()}
            table = replace(table, cells=table.cells | blanked)
        return table.take(keep)

    def _names_of_rows(self) -> Labels:
        """A name that stands for several series is followed by what tells them apart."""
        names = self.table.texts("name")
        if "variant" not in self.table:
            return names
        variants = self.table.texts("variant")
        several = pd.Series(variants).groupby(names).transform("nunique").to_numpy() > 1
        return np.where(several, np.char.strip(np.char.add(np.char.add(names, " "), variants)), names)

    def _is_text(self, name: str) -> bool:
        cells = self.table.cells[f"value {name}"]
        return not any(_NUMERIC.match(str(cell)) for cell in cells.drop_null().unique()[:200].to_pylist())

    def _choose(self, wanted: str | None, offered: list[str], key: str) -> str:
        keys = [header_key(name) for name in offered]
        if wanted is not None and (
            matches := [n for n in offered if n == wanted]
            or [n for n, k in zip(offered, keys, strict=True) if k == header_key(wanted)]
        ):
            if len(matches) > 1:
                raise refusal(self.source, f"it has several series called '{wanted}'; rename one")
            return matches[0]
        if wanted is not None:
            raise refusal(self.source, f"it has no {key} '{wanted}'; {suggestion(wanted, offered)}")
        if len(offered) == 1:
            return offered[0]
        if not offered:
            raise refusal(self.source, "it has no column of numbers beside its times")
        adding = f', or add them up with name = "{SUM}"' if key == "name" else ""
        raise refusal(self.source, f'choose a series with {key} = "..." from {listing(offered, 20)}{adding}')

    def _stamped(self, table: Table, values: Floats, column: str) -> Readings:
        times = self._times if table is self.table else copy(self._times)  # each name may have a zone of its own
        if table is self.table and self._timing is None:
            self._timing = times.read(table)
        timing = self._timing if table is self.table and self._timing else times.read(table)
        timing = replace(timing, stamps=self._dated(timing.stamps))
        typical = times.yearless
        wall = timing.stamps.wall
        if self.layout.weather and not np.isnat(wall).any() and self._is_typical(wall):
            typical = True
            timing = Timing(replace(timing.stamps, wall=_in_typical_year(wall, times.ending)))
        hourly = len(np.unique(wall - wall.astype("datetime64[h]"))) == 1
        return Readings(
            times.source,
            timing,
            values,
            column,
            times.ending,
            typical,
            rated=self.layout.rated(self.file) if column == self.usual or self.layout is PVWATTS else None,
            unit="" if unit_of(column) else self.layout.unit(column) or "",
            within_hour=self.layout.weather and hourly,
        )

    def _is_typical(self, wall: NDArray[np.datetime64]) -> bool:
        """A typical year takes each month from another year."""
        above = [[header_key(cell) for cell in cells[:2]] for cells in self.file.preamble]
        if self.layout.name == "TMY3" or ["month", "year"] in above:
            return True
        step = np.diff(wall) / np.timedelta64(1, "D")
        into_month = wall[1:] - wall[1:].astype("datetime64[M]") < np.timedelta64(1, "D")
        return bool((into_month & (np.abs(step) > 360)).any() and len(wall) <= 8784)

    def _wide(self, column: str | None, name: str | None) -> Readings:
        """Either `column` or `name` chooses among the names down the side."""
        if name is not None and (column is not None or self.columns == [UNNAMED]):
            self.source.note(f'name = "{name}" is not used to choose its rows')
            name = None
        wanted = column or name or self.usual
        if wanted == UNNAMED and len(self.columns) == 1:
            wanted = None
        column = self._choose(wanted, self.columns, "column")
        source, stamps, values, ending = self._wide_table.read(column)
        return Readings(source, Timing(self._dated(stamps)), values, column, ending)

    def _dated(self, stamps: Stamps) -> Stamps:
        """CAISO's files hold times of day, with the date in their first cell or their name."""
        in_cell = re.search(r"(\d\d)/(\d\d)/(\d{4})", self.file.headers[0])
        in_name = re.search(r"(20\d\d)-?(\d\d)-?(\d\d)", self.source.path.name)
        parts = in_cell.group(3, 1, 2) if in_cell else in_name.groups() if in_name else ()
        day = pd.to_datetime("-".join(parts), format="%Y-%m-%d", errors="coerce")
        if self.layout is not CAISO or day is pd.NaT or not stamps.dateless.all():
            return stamps
        wall = stamps.wall + np.timedelta64(day.value // 1000, "us")
        if len(wall) > 2 and wall[-1] == wall[0]:
            wall[-1] += np.timedelta64(1, "D")
        return replace(stamps, wall=wall, dateless=~stamps.dateless)

    def _added(self, readings: Readings, names: Labels) -> Readings:
        """The sum over all names at each stamp. One that lacks a name has no value."""
        rows = pd.DataFrame({"wall": readings.stamps.wall, "offset": readings.stamps.offset_s, "name": names})
        rows["flag"] = False if readings.stamps.second_pass is None else readings.stamps.second_pass
        rows["turn"] = rows.groupby(list(rows), dropna=False).cumcount()  # clocks may repeat an hour
        stamp = rows.groupby(["wall", "offset", "flag", "turn"], dropna=False, sort=False).ngroup().to_numpy()
        total = np.where(np.bincount(stamp) == len(self.names), np.bincount(stamp, readings.values), np.nan)
        return replace(readings, timing=readings.timing.take(np.unique(stamp, return_index=True)[1]), values=total)


def _in_typical_year(wall: NDArray[np.datetime64], ending: bool) -> NDArray[np.datetime64]:
    """The midnight that ends a day stays with that day."""
    inside = wall - np.timedelta64(int(ending), "s")
    months = inside.astype("datetime64[M]")
    moved = np.datetime64(str(TYPICAL_YEAR), "M") + months.astype(np.int64) % 12
    return np.asarray(moved.astype("datetime64[us]") + (wall - months.astype("datetime64[us]")))
