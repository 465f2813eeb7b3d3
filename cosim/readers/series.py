"""A quantity over time, long or wide, with the layouts of NYISO, CAISO and PVWatts."""

import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pyarrow as pa

from cosim.arrays import Floats, Labels
from cosim.faults import listing, refusal, suggestion
from cosim.tables.file import Column, TableFile
from cosim.tables.rows import header_key
from cosim.tables.source import Source
from cosim.tables.table import Table
from cosim.tables.times import ZONE_HOURS, Stamps, parse_times

TYPICAL_YEAR = 2000  # stands in for a table that has no year; a leap year, so that every date is in it
SUM = "sum"
COLUMNS = (
    Column("time", "timestamp datetime date_time local_time interval_start start_time period_start 时间"),
    Column("end_time", "interval_end period_end time_ending"),
    Column("date", "日期"),
    Column("year"),
    Column("month"),
    Column("day"),
    Column("hour", "hour_beginning"),
    Column("hour_ending", "he"),
    Column("minute"),
    Column("time_zone", "tz"),
    Column("name", "series zone region area location"),
    Column("ptid"),
)
_USUAL = ("load", "integratedload", "demand", "lbmpmwhr", "acsystemoutputw")
_CLOCK_TIME = re.compile(r"\d\d?:\d\d(:\d\d)?( ?[ap]m)?", re.IGNORECASE)


@dataclass(frozen=True)
class Readings:
    source: Source  # with the zone that its layout implies
    stamps: Stamps
    values: Floats
    column: str
    ending: bool = False  # each stamp marks the end of its interval
    typical_year: bool = False  # in local standard time, for any year
    rated: float | None = None  # the reading at the plant's full size


def unit_of(header: str, layout: str = "") -> str | None:
    """The unit in brackets or at the end of a header. The grid operators' loads are in MW."""
    stated = re.search(
        r"[(\[]([^)\]]+)[)\]]\s*$|[_ ](per_[kM]?wh|[km]?wh?|k?var?|km|m|kmh|mph|minutes|s)$", header, re.I
    )
    return (stated[1] or stated[2]) if stated else "MW" if layout in ("NYISO", "CAISO") else None


class SeriesFile:
    """`columns` are the series that it offers, and `names` the groups of rows if it is long."""

    def __init__(self, source: Source) -> None:
        self.file = file = TableFile(source, COLUMNS)
        self.source, self.layout = source, "table"
        self.across = [at for at, name in enumerate(file.headers) if _CLOCK_TIME.fullmatch(name)]
        self.wide = len(self.across) >= 3
        keys = {header_key(name) for name in file.headers}
        title = f"{file.headers[0]} {source.path.name}"
        if "ptid" in file:
            self._is("NYISO", "America/New_York")
        elif "caiso" in title.lower() or "houraheadforecast" in keys or re.match(r"(net )?demand \d\d/", title, re.I):
            self._is("CAISO", "America/Los_Angeles")
        elif "acsystemoutputw" in keys:
            self.layout = "PVWatts"
        if self.wide:
            file.found.clear()
            for name, at in [("row", 0), *((f"at {at}", at) for at in self.across)]:
                file.use(name, at)
        else:
            if not file.found.keys() & {"time", "end_time", "date", "month", "hour", "hour_ending"}:
                file.use("time", 0)
            self._value_columns = {name: file.headers.index(name) for name in file.unused}
            for name, at in self._value_columns.items():
                file.use(f"value {name}", at)
        self.table = file.read()
        first = next(iter(self.table.cells), "")
        totals = np.isin(np.char.lower(self.table.texts("month" if "month" in file else first)), ["total", "totals"])
        self.table = self.table.take(~totals) if not self.wide else self.table
        if not len(self.table):
            raise refusal(source, "it holds no values")
        self.by_day = self.wide and not self.table.raw_times("row").bad.any()
        self.names: list[str] = pd.unique(self.table.texts("name")).tolist() if "name" in self.table else []
        if self.wide:
            self.columns: list[str] = ["value"] if self.by_day else self.table.texts("row").tolist()
        else:
            self.columns = [name for name in self._value_columns if not self._is_text(name)]

    @property
    def usual(self) -> str | None:
        """The series that a known layout is usually wanted for."""
        return next((name for name in self.columns if header_key(name) in _USUAL and self.layout != "table"), None)

    def read(self, column: str | None, name: str | None) -> Readings:
        column = self._choose(column or self.usual, self.columns, "column")
        if self.wide:
            return self._wide(column)
        table, names = self.table, self.table.texts("name")
        if name is not None and not self.names:
            raise refusal(self.source, "it has no column of names to choose rows by; remove name")
        adding = name == SUM and SUM not in self.names
        if self.names and not adding:
            table = table.take(names == self._choose(name, self.names, "name"))
        values = table.numbers(f"value {column}", np.nan)
        readings = self._stamped(table, values, column)
        return self._added(readings, names) if adding else readings

    def _is(self, layout: str, zone: str) -> None:
        self.layout, self.source = layout, replace(self.source, timezone=self.source.timezone or zone)
        self.file.assume_month_first()

    def _is_text(self, name: str) -> bool:
        cells = self.table.cells[f"value {name}"]
        return not any(re.search(r"\d", str(cell)) for cell in cells.drop_null().unique()[:200].to_pylist())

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
        ending = "hour_ending" in table or ("end_time" in table and "time" not in table)
        whole = next((name for name in ("time", "end_time", "date") if name in table), None)
        stamps = table.times(whole) if whole else self._from_parts(table)
        if whole in (None, "date"):
            hours = table.numbers("hour_ending" if ending else "hour", 0, least=0, most=25)
            if "hour" in table and not ending and hours.min() == 1 and hours.max() == 24:
                self.source.note("its hours run from 1 to 24, so each is taken as the end of its hour")
                ending = True
            seconds = np.nan_to_num(3600 * hours + 60 * table.numbers("minute", 0, least=0))
            stamps = replace(stamps, wall=stamps.wall + np.round(seconds).astype("timedelta64[s]"))
        if "time_zone" in table:
            zones = pd.Series(table.texts("time_zone")).str.lower().map(ZONE_HOURS).to_numpy(float)
            table.reject_cells(
                "time_zone", np.isnan(zones) & (self.source.timezone is None), "so give the file a timezone"
            )
            stamps = replace(stamps, offset_s=np.where(np.isnan(zones), stamps.offset_s, 3600 * zones))
        typical = whole is None and "month" in table and "year" not in table
        return Readings(self.source, self._dated(stamps), values, column, ending, typical, self._rated())

    def _from_parts(self, table: Table) -> Stamps:
        no = np.zeros(len(table), bool)
        if "month" not in table:
            return Stamps(np.zeros(len(table), "datetime64[us]"), np.full(len(table), np.nan), ~no, no)
        table.file.require("day")
        parts = {
            "year": table.numbers("year", TYPICAL_YEAR),
            "month": table.numbers("month"),
            "day": table.numbers("day"),
        }
        wall = pd.to_datetime(pd.DataFrame(parts), errors="coerce").to_numpy("datetime64[us]")
        table.reject(np.isnat(wall), lambda _: "there is no such date")
        return Stamps(wall, np.full(len(table), np.nan), no, no)

    def _wide(self, column: str) -> Readings:
        """Times across the top; down the side, either days or the names of series."""
        table = self.table if self.by_day else self.table.take(np.array([self.columns.index(column)]))
        values = np.column_stack([table.numbers(f"at {at}", np.nan) for at in self.across])
        clock = parse_times(pa.array([self.file.headers[at] for at in self.across]), self.file.day_first)
        wall = clock.wall.copy()
        if wall[-1] <= wall[0]:  # the midnight that ends the day
            wall[-1] += np.timedelta64(1, "D")
        ending = bool(wall[0] > np.datetime64(0, "us") and wall[-1] == np.datetime64(1, "D"))
        stamps = replace(clock, wall=wall).take(np.tile(np.arange(len(wall)), len(table)))
        if self.by_day:
            days = np.repeat(table.times("row").wall - np.datetime64(0, "us"), len(wall))
            stamps = replace(stamps, wall=stamps.wall + days, dateless=~stamps.dateless)
        return Readings(self.source, self._dated(stamps), values.ravel(), column, ending)

    def _dated(self, stamps: Stamps) -> Stamps:
        """CAISO's files hold times of day, with the date in their first cell or their name."""
        in_cell = re.search(r"(\d\d)/(\d\d)/(\d{4})", self.file.headers[0])
        in_name = re.search(r"(20\d\d)-?(\d\d)-?(\d\d)", self.source.path.name)
        parts = in_cell.group(3, 1, 2) if in_cell else in_name.groups() if in_name else ()
        day = pd.to_datetime("-".join(parts), format="%Y-%m-%d", errors="coerce")
        if self.layout != "CAISO" or day is pd.NaT or not stamps.dateless.all():
            return stamps
        wall = stamps.wall + np.timedelta64(day.value // 1000, "us")
        if len(wall) > 2 and wall[-1] == wall[0]:
            wall[-1] += np.timedelta64(1, "D")
        return replace(stamps, wall=wall, dateless=~stamps.dateless)

    def _rated(self) -> float | None:
        """PVWatts states its system's size in kW above the table, and its output in W."""
        sheet = self.file.sheet
        for _, cells in sheet.head[: sheet.header] if sheet and self.layout == "PVWatts" else ():
            if header_key(cells[0]) == "dcsystemsizekw" and (size := re.search(r"\d+([.,]\d+)?", "".join(cells[1:]))):
                return 1000 * float(size[0].replace(",", "."))
        return None

    def _added(self, readings: Readings, names: Labels) -> Readings:
        """The sum over all names at each stamp. One that lacks a name has no value."""
        rows = pd.DataFrame({"wall": readings.stamps.wall, "offset": readings.stamps.offset_s, "name": names})
        rows["turn"] = rows.groupby(list(rows), dropna=False).cumcount()  # clocks may repeat an hour
        stamp = rows.groupby(["wall", "offset", "turn"], dropna=False, sort=False).ngroup().to_numpy()
        total = np.where(np.bincount(stamp) == len(self.names), np.bincount(stamp, readings.values), np.nan)
        return replace(readings, stamps=readings.stamps.take(np.unique(stamp, return_index=True)[1]), values=total)
