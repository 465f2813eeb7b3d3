"""The one place where a row's time is worked out, from whichever columns and zones its file has."""

import re
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from cosim.core.arrays import Floats
from cosim.core.faults import listing, refusal
from cosim.inputs.tables.file import TableFile
from cosim.inputs.tables.header import header_key
from cosim.inputs.tables.source import Source
from cosim.inputs.tables.stamp_sums import (
    closed_ends,
    duration,
    in_half_of_day,
    plain_stamps,
    with_closing_midnights,
    with_offset,
)
from cosim.inputs.tables.stated_zones import in_stated_zone, on_local_clock, with_flagged_passes
from cosim.inputs.tables.table import Table
from cosim.inputs.tables.time_columns import CALENDAR, TIME_OF_DAY, TimeColumns, zones_of
from cosim.inputs.tables.time_parts import HHMM_HINT, dates_from_parts, number_in, time_part
from cosim.inputs.tables.times import Stamps, parse_times, split_intervals
from cosim.inputs.tables.timezones import UTC, fixed_offset_s
from cosim.inputs.tables.zone_column import ZoneColumn, ends_in_row_zone

_SAYS_ENDING = re.compile(r"(hour|interval)[- ]ending|end of (the |each )?(hour|interval|period)", re.I)


@dataclass(frozen=True)
class Timing:
    stamps: Stamps
    ends: Stamps | None = None  # where rows state both their start and their end
    days: NDArray[np.datetime64] | None = None  # each row's date, where its hour or interval is given as a number

    def take(self, rows: np.ndarray) -> "Timing":
        ends = None if self.ends is None else self.ends.take(rows)
        return Timing(self.stamps.take(rows), ends, None if self.days is None else self.days[rows])


class RowTimes:
    """Make one before reading the file's rows, as it settles which columns are read.

    `periods` says that rows cover stretches of time. `zone` and `ending` are what the file's publisher implies.
    """

    def __init__(self, file: TableFile, *, periods: bool, zone: str | None = None, ending: bool = False) -> None:
        self.file = file
        self.periods = periods
        self.ending = ending  # each stamp marks the end of its interval
        self.length_s: float | None = None  # of an interval that is given by its number
        self._columns = TimeColumns(file, periods=periods)
        self._stamp = self._settle_stamp()
        self._hour = next((role for role in ("hour", "hour_ending") if role in file), None)
        self._shift_s = 0.0  # from the sum of a row's numbers to its stamp
        self._settle_title()
        self._settle_calendar()
        self._settle_numbers()
        self._intervals = self._stamp is not None and split_intervals(self._sample(self._stamp))[1] is not None
        if self._intervals:
            self.ending = False
        elif periods and not self.ending:
            self._settle_last_midnight()
        self._offset_s: dict[str, float | None] = {}
        self._zone_column = ZoneColumn(self._zoned(zone))
        self.spare = sorted(self._columns.positions - set(file.found.values()))
        file.set_aside(self.spare)
        if names := [file.headers[at] for at in self.spare if self._columns.shape(at) != "blank"]:
            used = f"its times are read from {listing(self.headers)}" if self else "its rows are taken to have no time"
            file.source.note(f"{used}, so {listing(names)} is not used; map a column with columns to change that")

    def __bool__(self) -> bool:
        """Whether the rows have times."""
        return bool(self.roles)

    @property
    def source(self) -> Source:
        """With the zone of the file's times."""
        return self._zone_column.source

    @property
    def roles(self) -> list[str]:
        return [role for role in ("date", *CALENDAR, "time", "end_time", *TIME_OF_DAY) if role in self.file]

    @property
    def headers(self) -> list[str]:
        return [self.file.header(role) for role in self.roles]

    @property
    def states_ends(self) -> bool:
        """Whether rows have both a start and an end."""
        return self._intervals or ("end_time" in self.file and self._stamp != "end_time")

    @property
    def dates_only(self) -> bool:
        """Whether rows have a date and no time of day."""
        if not self or any(role in self.file for role in TIME_OF_DAY):
            return False
        if self._stamp is None:
            return True
        return ":" not in "".join(self.file.sample(self.file.found[self._stamp])) and not self._has_clock(self._stamp)

    @property
    def yearless(self) -> bool:
        """Such dates are given in `TYPICAL_YEAR`."""
        return "year" not in self.file and ("month" in self.file or "day_of_year" in self.file)

    def read(self, table: Table, *, strict: bool = True) -> Timing:
        """A row without a readable time gets NaT, and is a fault if `strict`."""
        stamps, ends, days = self._clock_readings(table, strict)
        if self._columns.local_parts:
            stamps = replace(stamps, offset_s=np.zeros(len(table)))
            days = None
        stamps = self._with_zone(table, stamps, strict)
        if ends is not None:
            ends = closed_ends(stamps, ends_in_row_zone(table, stamps, ends))
        return Timing(stamps, ends, days)

    def _clock_readings(
        self, table: Table, strict: bool
    ) -> tuple[Stamps, Stamps | None, NDArray[np.datetime64] | None]:
        days = self._days(table, strict)
        ends = None
        if self._stamp is None:
            stamps = plain_stamps(np.zeros(len(table), "datetime64[us]"), dateless=True)
        else:
            cells = table.cells[self._stamp]
            end_cells = table.cells.get("end_time") if self._stamp != "end_time" else None
            if self._intervals:
                cells, end_cells = split_intervals(cells, known=True)
            stamps = self._parsed(table, self._stamp, cells, strict)
            ends = None if end_cells is None else self._column(table, "end_time", end_cells)
        if days is not None:
            wall = np.where(stamps.dateless, stamps.wall + (days - np.datetime64(0, "D")), stamps.wall)
            stamps = replace(stamps, wall=wall, dateless=np.zeros(len(table), bool))
        numbered = any(role in table for role in TIME_OF_DAY)
        days = stamps.wall.astype("datetime64[D]") if numbered and not stamps.dateless.any() else None
        if numbered:
            stamps = replace(stamps, wall=stamps.wall + duration(self._seconds(table, strict)))
        if "am_pm" in table:
            half = np.char.lower(table.texts("am_pm").astype("U1"))
            stamps = in_half_of_day(stamps, half == "a", half == "p")
        if self.ending and not numbered:
            stamps = with_closing_midnights(stamps)
        return stamps, ends, days

    def dropoffs(self, table: Table, pickups: Stamps) -> Stamps:
        return ends_in_row_zone(table, pickups, self._column(table, "dropoff_time"))

    def _column(self, table: Table, role: str, cells: pa.Array | None = None) -> Stamps:
        """One column of times as it stands, with the offset that its header states."""
        stamps = parse_times(table.cells[role] if cells is None else cells, self.file.day_first)
        return with_offset(stamps, self._offset_s.get(role))

    def _sample(self, role: str) -> pa.Array:
        return pa.array(self.file.sample(self.file.found[role]), pa.string())

    def _shape(self, role: str) -> str:
        return self._columns.shape(self.file.found[role]) if role in self.file else "blank"

    def _release(self, *roles: str) -> None:
        for role in roles:
            self.file.found.pop(role, None)

    def _settle_stamp(self) -> str | None:
        """The column that is read as a date, a time of day or both."""
        file = self.file
        if not self.periods and ("time" in file or ("date" in file and self._columns.shows_clock(file.found["date"]))):
            self._release("end_time")
        if "time" in file:
            return "time"
        if "date" in file and self._shape("end_time") == "dated" and self._columns.shows_clock(file.found["date"]):
            return "date"
        if "end_time" in file:
            self.ending = True
            return "end_time"
        return "date" if "date" in file else None

    def _settle_title(self) -> None:
        """The lines above a table may say that its times are ends, unless its headers say which they are."""
        said = self.ending or "end_time" in self.file or "hour_ending" in self.file
        if not self.periods or not self or said or re.search("begin|start|from", " ".join(self.headers), re.I):
            return
        title = " ".join(cell[:2000] for cells in self.file.preamble for cell in cells)
        if (found := _SAYS_ENDING.search(title)) and not re.search("beginning|starting|not hour", title, re.I):
            self.file.source.note(f"its title says '{found[0]}', so each time is taken as the end of its interval")
            self.ending = True

    def _settle_calendar(self) -> None:
        file = self.file
        if self._stamp is not None and self._shape(self._stamp) not in ("clock", "blank"):
            self._release(*CALENDAR, *(["date"] if self._stamp != "date" else []))
        elif "date" in file:
            self._release(*CALENDAR)
        elif "month" in file and self._shape("day") == "number":
            self._release("day_of_year")
        elif "day_of_year" in file:
            self._release("month", "day")
        else:
            for role in CALENDAR:
                if role in file and self.periods and len(self._distinct(role)) > 1:
                    mend = "give it a date column, or year, month and day, or keep the rows of one day"
                    raise refusal(file.source, f"its rows differ in {file.header(role)}, but have no dates; {mend}")
            self._release(*CALENDAR)

    def _settle_numbers(self) -> None:
        """What the hour, minute and interval columns add to the stamp, and whether they mark an interval's end."""
        file = self.file
        if self._shape("interval") != "number" or "minute" in file:
            self._release("interval")
        if not any(role in file for role in TIME_OF_DAY):
            self.ending = self.ending and bool(self)
            return
        if self._stamp is not None and self._has_clock(self._stamp):
            self._settle_beside_clock(self._stamp)
            return
        if self._hour and "minute" in file and self._values("minute").max(initial=0) > 60:  # minutes of the day
            self._release("hour", "hour_ending")
            self._hour = None
        if self._hour is not None:
            self._release("hour_ending" if self._hour == "hour" else "hour")
        if self.roles in (["minute"], ["hour"]) and not self.periods:
            return
        hours = self._values(self._hour) if self._hour else np.zeros(1)
        self.ending = self._hour is not None and (self.ending or self._hour == "hour_ending")
        said = re.search("begin|start", file.header("hour").lower())
        if not self.ending and not said and hours.min(initial=1) >= 1 and hours.max(initial=0) >= 24:
            file.source.note("its hours run from 1 to 24, so each is taken as the end of its hour")
            self.ending = True
        self.length_s = 3600.0 if self._hour and "minute" not in file else None
        if "interval" in file:
            self._settle_intervals()
        elif self.ending and "minute" in file:
            self._settle_minutes_of_hour_ending()

    def _settle_beside_clock(self, role: str) -> None:
        """The stamp has its own time of day, so an hour column only repeats it. Minutes may refine whole hours."""
        file = self.file
        wall = self._columns.sample(file.found[role]).wall
        stated = (wall - wall.astype("datetime64[D]")) / np.timedelta64(1, "h")
        if self._hour and self._shape(self._hour) == "number":
            hours = np.array([number_in(cell.lower()) for cell in file.sample(file.found[self._hour])])
            ahead = ((hours - np.floor(stated)) % 24)[np.isfinite(hours + stated)]
            if self._hour == "hour_ending" and (ahead[stated[np.isfinite(hours + stated)] % 1 == 0] == 0).all():
                self.ending = self.ending or bool((stated % 1 == 0).any())
            if role == "date" and len(np.unique(ahead)) > 3:
                names = f"{file.header(role)} and {file.header(self._hour)}"
                raise refusal(file.source, f"{names} give different times of day; remove the one that is wrong")
        refines = header_key(file.header("minute")) == "minute" and not np.nansum(stated % 1) and "minute" in file
        if refines and self._values("minute").max(initial=0) < 60 and not self.ending:
            self._release("hour", "hour_ending", "interval")
        else:
            self._release(*TIME_OF_DAY)
        self._hour = None

    def _settle_intervals(self) -> None:
        """Intervals are numbered from 1, within their hour or else their day."""
        file = self.file
        most = self._values("interval").max(initial=1)
        if self._hour:
            count = 4 if header_key(file.header("interval")) == "deliveryinterval" and most <= 4 else most
            lengths = [3600 / count] if count in (2, 4, 6, 12) else []
        else:
            lengths = [length for length in (3600, 1800, 900, 300) if 23 <= most * length / 3600 <= 25]
        if not lengths and (most == 1 or not self.periods or self.roles == ["interval"]):
            self._release("interval")
            return
        if not lengths:
            message = f"{file.header('interval')} runs up to {most:g}, which does not say how long an interval is"
            raise refusal(file.source, f"{message}; give each row its time of day instead")
        self.length_s = float(lengths[0])
        self._shift_s = -3600.0 * self.ending
        self.ending = True

    def _settle_minutes_of_hour_ending(self) -> None:
        """They count from the start of that hour: 5 to 60 are ends, and 0 to 55 are starts."""
        minutes = self._values("minute")
        if len(minutes) <= 1:
            self._release("minute")
            self.length_s = 3600.0
            return
        self._shift_s = -3600.0
        self.ending = bool(minutes.min() > 0)

    def _settle_last_midnight(self) -> None:
        """Even times of day that run up to 24:00, with no 00:00, are the ends of their intervals."""
        if self._stamp is None or any(role in self.file for role in TIME_OF_DAY) or "end_time" in self.file:
            return
        midnight = re.compile(r"(^|[ T])0?0:00(:00)?$|M$|Z$")
        if any(midnight.search(cell) or ":" not in cell for cell in self.file.sample(self.file.found[self._stamp])):
            return
        cells = next(self.file.chunks()).cells[self._stamp].cast(pa.string()).drop_null().unique().to_pylist()
        clocks = {(int(at[1]), int(at[2])) for cell in cells if (at := re.search(r"(\d\d?):(\d\d)", cell))}
        minutes = np.array(sorted(60 * hour + minute for hour, minute in clocks))
        if len(minutes) > 2 and minutes[-1] == 1440 and minutes[0] == np.median(np.diff(minutes)):
            self.file.source.note("its times run up to 24:00, so each is taken as the end of its interval")
            self.ending = True

    def _has_clock(self, role: str) -> bool:
        if self._shape(role) == "clock" or self._columns.shows_clock(self.file.found[role]):
            return True
        walls = (parse_times(chunk.cells[role], None).wall for chunk in self.file.chunks())
        return any((wall > wall.astype("datetime64[D]")).any() for wall in walls)

    def _distinct(self, role: str) -> set[str]:
        return {text for chunk in self.file.chunks() for text in np.unique(chunk.texts(role)).tolist() if text}

    def _values(self, role: str) -> Floats:
        """The distinct numbers of a column, over the whole file."""
        values = np.unique(np.concatenate([np.unique(time_part(chunk, role, False)) for chunk in self.file.chunks()]))
        return np.asarray(values[np.isfinite(values)])

    def _zoned(self, implied: str | None) -> Source:
        """The user's word counts first, then the headers, the lines above them, and the publisher's habit."""
        file = self.file
        source = file.source
        stated = {
            role: zones_of(file, file.found[role])
            for role in (*self.roles, "local_time", "dropoff_time")
            if role in file
        }
        own = [role for role in self.roles if role != "end_time" or self._stamp == role]
        zones = list(dict.fromkeys(zone for role in own for zone in stated[role]))
        if not source.timezone or "local_time" in file:
            self._offset_s = {role: fixed_offset_s(found[0]) for role, found in stated.items() if len(found) == 1}
        if "local_time" in file:
            zones = stated["local_time"][:1]
        if parts := self._columns.local_parts:
            zones = [zone for role in parts.values() for zone in zones_of(file, file.found[role]) if zone != UTC][:1]
        beside_utc = bool(parts) or "local_time" in file
        is_local = "local" in "".join(self.headers).lower()
        if self.periods and self and not (zones or beside_utc or is_local):
            zones = self._columns.zones_beside_values()
        return in_stated_zone(source, zones, None if is_local and implied == UTC else implied, quietly=beside_utc)

    def _parsed(self, table: Table, role: str, cells: pa.Array, strict: bool) -> Stamps:
        stamps = self._column(table, role, cells)
        if strict:
            mend = f"; {HHMM_HINT}" if self._shape(role) == "number" else ""
            wanted = f"which is not a time such as 2019-01-16 08:30 or 08:30{mend}"
            table.reject_cells(role, np.isnat(stamps.wall), wanted)
        return stamps

    def _days(self, table: Table, strict: bool) -> NDArray[np.datetime64] | None:
        """Each row's date, where that is not in the stamp."""
        if "date" in table and self._stamp != "date":
            return self._parsed(table, "date", table.cells["date"], strict).wall.astype("datetime64[D]")
        if "month" not in table and "day_of_year" not in table:
            return None
        leap = self.yearless and "day_of_year" in table and self._values("day_of_year").max(initial=0) == 366
        return dates_from_parts(table, strict, leap=bool(leap))

    def _seconds(self, table: Table, strict: bool) -> Floats:
        lengths = {
            "hour": 3600.0,
            "hour_ending": 3600.0,
            "minute": 60.0,
            "second": 1.0,
            "interval": self.length_s or 0.0,
        }
        parts = [length * time_part(table, role, strict) for role, length in lengths.items() if role in table]
        return np.asarray(np.sum(parts, axis=0) + self._shift_s)

    def _with_zone(self, table: Table, stamps: Stamps, strict: bool) -> Stamps:
        """Apply what the row itself says of its zone: a column of zones, its local time, or a flag."""
        if "time_zone" in table:
            self._zone_column = self._zone_column.settled(table, stamps)
            stamps = self._zone_column.apply(table, stamps, strict)
        if "local_time" in table:
            local = parse_times(split_intervals(table.cells["local_time"])[0], self.file.day_first)
            stamps = on_local_clock(stamps, local.wall)
        elif parts := self._columns.local_parts:
            twin = replace(table, cells=table.cells | {role: table.cells[local] for role, local in parts.items()})
            stamps = on_local_clock(stamps, self._clock_readings(twin, False)[0].wall)
        return with_flagged_passes(table, stamps)
