"""A column that gives each row its time zone."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from cosim.core.arrays import Flags, Floats
from cosim.inputs.tables.numbers import BLANKS
from cosim.inputs.tables.source import Source
from cosim.inputs.tables.stamp_sums import with_offset
from cosim.inputs.tables.table import Table
from cosim.inputs.tables.times import Stamps
from cosim.inputs.tables.timezones import STANDARD, ZONE_HOURS, fixed_offset_s, is_abbreviation, zone_in_cell

_MEND = "give every row its offset from UTC, such as -05:00"


@dataclass(frozen=True)
class ZoneColumn:
    """Fixed offsets may differ from row to row. Zones with summer time must all keep one clock."""

    source: Source  # with the zone in which times without an offset are read
    is_settled: bool = False  # by a row of the column

    def settled(self, table: Table, stamps: Stamps) -> "ZoneColumn":
        """Unless the user gave a timezone, the first zone that a row needs holds for all the rows after it."""
        if self.is_settled or table.file.source.timezone:
            return self
        names = table.texts("time_zone")
        needed = pd.unique(names[_lacks_offset(stamps)])
        distinct = pd.unique(names)
        for name in distinct if len(distinct) == 1 else needed:
            zone = zone_in_cell(name)
            if zone and not is_abbreviation(zone) and _fixed_s(name) is None:
                return ZoneColumn(replace(self.source, timezone=zone), is_settled=len(needed) > 0)
        return self

    def apply(self, table: Table, stamps: Stamps, strict: bool) -> Stamps:
        codes, names = pd.factorize(table.texts("time_zone"))
        offset_s = _fixed_offsets_s(table)
        lacking = _lacks_offset(stamps) & np.isnan(offset_s)
        for code, name in enumerate(names):
            if (rows := lacking & (codes == code)).any():
                self._check(table, stamps, rows, name, strict)
        in_utc = stamps.offset_s == 0  # a column of zones beside such stamps says where, not when
        return replace(stamps, offset_s=np.where(np.isnan(offset_s) | in_utc, stamps.offset_s, offset_s))

    def _check(self, table: Table, stamps: Stamps, rows: Flags, name: str, strict: bool) -> None:
        """These rows are read in the source's zone, so they must not name another."""
        used = self.source.timezone
        zone = zone_in_cell(name)
        if used is None:
            if strict or name:
                table.reject_cells("time_zone", rows, "so give the file a timezone")
            return
        if zone in (used, STANDARD) or name.casefold() in BLANKS or "local" in name.casefold():
            return
        differs = rows.copy()
        if zone and is_abbreviation(zone):
            differs &= all(pd.Timestamp(2024, month, 15, tz=used).tzname() != zone for month in (1, 7))
        elif zone:
            differs[rows] = _clocks_differ(stamps.take(rows), zone, used)
        if not table.file.source.timezone:
            table.reject_cells("time_zone", differs, f"but the file's times are read in {used}; {_MEND}")
        elif zone and differs.any():
            self.source.note(f"it states {name}, but is read in the timezone given, {used}")


def ends_in_row_zone(table: Table, starts: Stamps, ends: Stamps) -> Stamps:
    """An end that states no offset takes the one that a column of zones gave its start."""
    if "time_zone" not in table:
        return ends
    offset_s = _fixed_offsets_s(table)
    return with_offset(ends, np.where(starts.offset_s == offset_s, offset_s, np.nan))


def _fixed_offsets_s(table: Table) -> Floats:
    """Each row's offset from UTC; NaN where its zone has no fixed one."""
    codes, names = pd.factorize(table.texts("time_zone"))
    return np.asarray(np.array([_fixed_s(name) for name in names], dtype=float)[codes])


def _fixed_s(name: str) -> float | None:
    return 3600.0 * ZONE_HOURS[name.lower()] if name.lower() in ZONE_HOURS else fixed_offset_s(zone_in_cell(name))


def _lacks_offset(stamps: Stamps) -> Flags:
    return np.asarray(np.isnan(stamps.offset_s) & ~np.isnat(stamps.wall))


def _clocks_differ(stamps: Stamps, zone: str, other: str) -> Flags:
    """Without a date, any two zones may."""
    wall = pd.DatetimeIndex(stamps.wall.clip(np.datetime64("1900", "us"), np.datetime64("2200", "us")))
    summer = np.ones(len(wall), bool)
    one, two = (wall.tz_localize(each, ambiguous=summer, nonexistent="NaT").asi8 for each in (zone, other))
    return np.asarray((one != two) | stamps.dateless)
