"""A table of series with times of day across the top, and days, names or both down the side."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from cosim.core.arrays import Floats, Labels
from cosim.core.faults import listing, refusal
from cosim.inputs.tables.file import TableFile
from cosim.inputs.tables.header import header_key, kind_of, time_key
from cosim.inputs.tables.source import Source
from cosim.inputs.tables.table import Table
from cosim.inputs.tables.time_columns import zones_of
from cosim.inputs.tables.time_parts import dates_from_parts
from cosim.inputs.tables.times import Stamps, is_time, parse_times
from cosim.inputs.tables.timezones import is_abbreviation
from cosim.inputs.tables.zone_column import ZoneColumn

UNNAMED = "value"  # the one series of a table that has only days down the side
_HOUR_ENDING = re.compile(r"(?:he|hour ?ending)[ _]?(\d\d?)", re.IGNORECASE)
_CLOCK_TIME = re.compile(r"\d\d?:\d\d(:\d\d)?( ?[ap]m)?", re.IGNORECASE)
_OF_NAMES = re.compile(
    r"(meter|bus|node|customer|account|feeder|site|station|zone|region|area|location)(no|nr|number|code)?|.*(id|name)"
)
_TOTALS = ("total", "totals")
_CALENDAR = ("year", "month", "day")
_MIDNIGHT = np.datetime64(0, "us")
_DAY = np.timedelta64(1, "D")


def is_wide(file: TableFile) -> bool:
    return sum(bool(_clock_in(header)) for header in file.headers) >= 3


class WideTable:
    """`source` has the zone that the file's publisher implies."""

    def __init__(self, file: TableFile, source: Source) -> None:
        self.file = file
        self._across = [at for at, header in enumerate(file.headers) if _clock_in(header)]
        self._side = [at for at in range(len(file.headers)) if at not in self._across]
        self._known = dict(file.found)
        self._mapped = set(map(header_key, file.source.columns))
        file.found.clear()
        for at in range(len(file.headers)):
            file.use(f"at {at}", at)
        self.table = file.read()
        self._settle_roles()
        self.unused = {
            file.headers[at]: self.table.cells[f"at {at}"] for at in self._side if at not in file.found.values()
        }
        cells = {role: self.table.cells[f"at {at}"] for role, at in file.found.items()}
        self.table = self._without_totals(replace(self.table, cells=cells))
        self._row_names = self.table.texts("name") if "name" in file else np.full(len(self.table), UNNAMED)
        self._by_day = "date" in file or "year" in file
        self.series: list[str] = (pd.unique(self._row_names) if self._by_day else self._row_names).tolist()
        self.source = self._zoned(source)

    def read(self, series: str) -> tuple[Source, Stamps, Floats, bool]:
        """The source with its zone, the stamps, their values, and whether each stamp ends its interval."""
        table = self.table.take(self._row_names == series)
        clock, values = self._times_of_day(table)
        ending = bool(clock.wall[0] > _MIDNIGHT and clock.wall[-1] == _MIDNIGHT + _DAY)
        ending = ending or bool(_HOUR_ENDING.fullmatch(self.file.headers[self._across[0]]))
        rows, columns = np.indices(values.shape).reshape(2, -1)
        stamps = clock.take(columns)
        if self._by_day:
            days = table.times("date").wall if "date" in table else dates_from_parts(table, True, leap=False)
            stamps = replace(stamps, wall=stamps.wall + (days - _MIDNIGHT)[rows], dateless=~stamps.dateless)
        if "time_zone" not in table:
            return self.source, stamps, values.ravel(), ending
        table = replace(table, cells={"time_zone": table.cells["time_zone"]}).take(rows)
        zones = ZoneColumn(self.source).settled(table, stamps)
        return zones.source, zones.apply(table, stamps, strict=False), values.ravel(), ending

    def _settle_roles(self) -> None:
        """Leave in the file's `found` only the columns that are used."""
        roles = self._date_roles()
        if "time_zone" in self._known:
            roles["time_zone"] = self._known["time_zone"]
        if (name := self._name_column(roles)) is not None:
            roles["name"] = name
        self.file.found.clear()
        for role, at in (roles | {f"at {at}": at for at in self._across}).items():
            self.file.use(role, at)

    def _date_roles(self) -> dict[str, int]:
        known = self._known
        headers = self.file.headers
        for role in ("date", "time"):
            if role in self._mapped:
                return {"date": known[role]}
        free = [at for at in self._side if "name" not in self._mapped or at != known["name"]]
        called = [known[role] for role in ("date", "time", "day") if role in known]
        called += [at for at in free if time_key(headers[at]) in ("date", "time", "day")]
        written = [at for at in free if self._holds_written_dates(at)]
        for at in [*(at for at in written if at == 0), *called]:
            if at in written or self._holds_day_numbers(at):
                return {"date": at}
        if all(role in known for role in _CALENDAR):
            return {role: known[role] for role in _CALENDAR}
        # Under another header, a date may be that of anything, such as a meter's installation.
        if len(written) == 1 and (written[0] == self._side[0] or self._repeats(self._side[:1])):
            return {"date": written[0]}
        if 0 in free and not _OF_NAMES.fullmatch(header_key(headers[0])) and self._holds_day_numbers(0):
            mend = 'if it holds names, map it with columns = { name = "its name" }'
            self.file.source.note(f"the numbers in its first column, such as {self._cells(0)[0]}, are dates; {mend}")
            return {"date": 0}
        return {}

    def _name_column(self, roles: dict[str, int]) -> int | None:
        """The first that tells the rows of a day apart, among the first column and those headed like names."""
        if "name" in self._mapped:
            return self._known["name"]
        dates = [at for role, at in roles.items() if role != "time_zone"]
        offers = [
            at
            for at in self._side
            if at not in roles.values()
            and (at in (0, self._known.get("name")) or _OF_NAMES.fullmatch(header_key(self.file.headers[at])))
            and self._cells(at)
        ]
        if dates and not self._repeats(dates):  # further on, a name that changes every day is a weekday or the like
            offers = [at for at in offers if at == 0 or len(self._cells(at)) == 1 or self._names_meters(at)]
        return next((at for at in offers if not self._repeats([*dates, at])), offers[0] if offers else None)

    def _names_meters(self, at: int) -> bool:
        return header_key(self.file.headers[at]).startswith(("meter", "bus", "node", "customer"))

    def _texts(self, at: int) -> Labels:
        return self.table.texts(f"at {at}")

    def _cells(self, at: int) -> list[str]:
        """A column's first distinct cells, without blanks and totals."""
        distinct = self.table.cells[f"at {at}"].cast(pa.string()).drop_null().unique()[:200].to_pylist()
        return [cell for cell in distinct if cell and cell.lower() not in _TOTALS]

    def _repeats(self, columns: list[int]) -> bool:
        return bool(pd.DataFrame({at: self._texts(at) for at in columns}).duplicated().any())

    def _holds_written_dates(self, at: int) -> bool:
        cells = [cell for cell in self._cells(at) if kind_of(cell) != "blank"]
        dates = [cell for cell in cells if kind_of(cell) == "time" and not (at and _CLOCK_TIME.fullmatch(cell))]
        return 2 * len(dates) > len(cells)

    def _holds_day_numbers(self, at: int) -> bool:
        """Such as 20200106, or a spreadsheet's 43836."""
        cells = self._cells(at)
        return bool(cells) and all(is_time(cell) and not _CLOCK_TIME.fullmatch(cell) for cell in cells)

    def _without_totals(self, table: Table) -> Table:
        """A row of totals has no date."""
        if "date" not in table and "year" not in table:
            return table
        dates = np.char.lower(table.texts("date" if "date" in table else "year"))
        names = np.char.lower(table.texts("name"))
        return table.take(~np.isin(np.where(dates == "", names, dates), _TOTALS))

    def _zoned(self, source: Source) -> Source:
        file = self.file
        if file.source.timezone:
            return source
        zones = zones_of(file, file.found.get("date", 0)) or zones_of(file, self._across[0])
        if len(zones) > 1:
            raise refusal(source, f"it states more than one time zone ({listing(zones)}); give the file a timezone")
        if not zones:
            return source
        if is_abbreviation(zones[0]):
            return replace(file.source, zone_abbreviation=zones[0])
        return replace(file.source, timezone=zones[0])

    def _times_of_day(self, table: Table) -> tuple[Stamps, Floats]:
        """Each column's time from the midnight that starts its row's date, and the (row, column) values."""
        headers = [self.file.headers[at] for at in self._across]
        values = np.column_stack([table.numbers(f"at {at}", np.nan) for at in self._across])
        clock = parse_times(pa.array(list(map(_clock_in, headers))), self.file.day_first)
        for at in np.flatnonzero(clock.bad & (np.isfinite(values).any(axis=0) | clock.bad.all()))[:1]:
            mend = "after 24:00, go on with 01:00; head an hour that clocks repeat twice"
            raise refusal(self.source, f"'{headers[at]}' is no time of day; {mend}", "header")
        usable = np.flatnonzero(~clock.bad)
        usable = usable[::-1] if _run_back_past_midnight(clock.wall[usable]) else usable
        clock = clock.take(usable)
        first = _first_of_next_day(clock.wall)
        wall = np.where(np.arange(len(usable)) < first, clock.wall, clock.wall + _DAY)
        if self._by_day and (wall > _MIDNIGHT + _DAY).any() and first < len(usable):
            self.source.note(f"its columns from {headers[usable[first]]} on are for the day after their row's date")
        return replace(clock, wall=wall), values[:, usable]


def _clock_in(header: str) -> str | None:
    """The time of day that heads a column."""
    if hour := _HOUR_ENDING.fullmatch(header):
        return f"{hour[1]}:00"
    return header if _CLOCK_TIME.fullmatch(header) else None


def _run_back_past_midnight(wall: NDArray[np.datetime64]) -> bool:
    rises = wall[1:] > wall[:-1]
    return bool(len(wall) > 3 and rises.sum() == 1 and wall[0] < wall[-1] and len(np.unique(wall)) == len(wall))


def _first_of_next_day(wall: NDArray[np.datetime64]) -> int:
    """Where times of day that run forward pass midnight. Past the last of them if they do not."""
    steps = np.diff(wall) / np.timedelta64(1, "h")
    if wall[-1] > wall[0] or (steps < 0).all():
        return len(wall)
    falls = np.flatnonzero(steps < -1)  # clocks go back by an hour at most
    if len(falls) == 1:
        return int(falls[0]) + 1
    return len(wall) - int(wall[-1] in (_MIDNIGHT, wall[0]))
