"""Which columns of a table say when a row is: by their headers first, then by what they hold."""

import re
from collections import defaultdict

import numpy as np
import pyarrow as pa

from cosim.core.clock import DAY_S
from cosim.core.faults import listing, refusal
from cosim.inputs.tables.file import Column, TableFile
from cosim.inputs.tables.header import header_key, kind_of, time_key
from cosim.inputs.tables.times import Stamps, is_time, parse_times, split_intervals
from cosim.inputs.tables.timezones import UTC, split_value_zone, split_zone, zones_above

START_NAMES = (
    "timestamp datetime date_time local_time interval_start start_time period_start 时间 datetime_beginning mtu "
    "interval_start_time interval_beginning time_interval sced_timestamp forecast_datetime_beginning"
)
_PART_NAMES = {
    "end_time": "interval_end period_end time_ending interval_ending interval_end_time period_ending datetime_ending "
    "time_at_end_of_hour forecast_datetime_ending",
    "date": "日期 trip_date delivery_date oper_day operating_day operating_date opr_dt settlement_date",
    "year": "yr 年",
    "month": "mo 月",
    "day": "day_of_month dy 日",
    "day_of_year": "doy",
    "hour": "hour_beginning hour_starting hour_of_day hr delivery_hour 小时 stunde heure hora",
    "hour_ending": "he hour_end hr_end hour_ended opr_hr",
    "minute": "minute_of_day",
    "second": "",
    "am_pm": "meridiem",
    "interval": "delivery_interval settlement_period period",
    "time_zone": "tz utc_offset gmt_offset tz_offset time_zone_offset",
    "repeated_hour": "repeated_hour_flag dst_flag",
    "summer_time": "dst is_dst",
}
PARTS = tuple(Column(name, aliases, check_slips=False) for name, aliases in _PART_NAMES.items())
ROLES = ("time", "dropoff_time", *_PART_NAMES)
TIME_OF_DAY = ("hour", "hour_ending", "minute", "second", "interval")
_MINUTES = {f"{minute:0{digits}}" for minute in range(60) for digits in (1, 2)}
CALENDAR = ("year", "month", "day", "day_of_year")
_ENDS = re.compile(r"(?<![a-z])(end|ende|ending|ended|to|until|till|bis|fin|stop|he)(?![a-z])|drop|arriv|结束")
_OF_THE_START = re.compile(r"^(pickup|request|departure|start)(?=(year|month|day|hour|minute|second)$)")
_HHMM = re.compile(r"([01]?\d|2[0-4])?[0-5]\d|\d")
_OF_A_TIME = re.compile(r"(time|date|stamp|epoch|unix|offset|hour|seconds)$")
_OTHER_EVENTS = re.compile(r"updat|publi|creat|generat|evaluat|revis|post|correct|issue|durat|elaps|travel|wait")


def zones_of(file: TableFile, at: int) -> list[str]:
    """What a column's header, or else the lines above the table and the comments in it, say of its zone."""
    header = file.headers[at]
    if zone := split_zone(header)[1]:
        return [zone]
    zones = zones_above([*file.preamble, *file.comments], header)
    return [] if "local" in header.lower() and UTC in zones else zones


def _is_whole(parts: dict[str, list[int]]) -> bool:
    """Whether there is a column for the date and one for the time of day."""
    roles = {role for role, positions in parts.items() if positions}
    return bool(roles & {"date", "day", "day_of_year"} and roles & {"time", "end_time", "hour", "hour_ending"})


class TimeColumns:
    """Settles the roles in `file.found`. A local time beside the UTC one gets the role `local_time`.

    `periods` says that each row covers a stretch of time, as in a series or counts, and is not one event.
    """

    def __init__(self, file: TableFile, *, periods: bool) -> None:
        self.file = file
        self.periods = periods
        self._mapped = {header_key(name) for name in file.source.columns.values()}
        self._factor = {file.found[role]: file.factor[role] for role in ROLES if role in file}
        self._offers = self._by_header()
        self._find_hhmm()
        self._sort_by_contents()
        unnamed = self._unnamed()
        self._adopt(unnamed)
        self.positions = {at for offers in self._offers.values() for at in offers} | set(unnamed)
        self.local_parts: dict[str, str] = {}  # the role of a part of the time in UTC, to that of its local twin
        self._settle_utc_parts()
        for role, offers in self._offers.items():
            if offers:
                self._choose(role, offers)
        file.found = dict(sorted(file.found.items(), key=lambda item: item[1]))

    def sample(self, at: int) -> Stamps:
        """The first rows' times. The order of day and month is left open, so only their clocks can be trusted."""
        starts, _ = split_intervals(pa.array(self.file.sample(at), pa.string()))
        return parse_times(starts, None)

    def shape(self, at: int) -> str:
        """What most of a column's first cells are: dated, clock (a time of day), number, text or blank."""
        cells = [cell for cell in self.file.sample(at) if kind_of(cell) != "blank"][:20]
        if not cells:
            return "blank"
        if 2 * sum(map(is_time, cells)) > len(cells):
            return "clock" if self.sample(at).dateless.any() else "dated"
        return "number" if 2 * sum(kind_of(cell) == "number" for cell in cells) > len(cells) else "text"

    def shows_clock(self, at: int) -> bool:
        wall = self.sample(at).wall
        return bool((wall > wall.astype("datetime64[D]")).any())

    def zones_beside_values(self) -> list[str]:
        """Those in the headers of columns that hold numbers and no times."""
        zones = []
        for at, header in enumerate(self.file.headers):
            rest, zone = split_value_zone(header)
            if not zone or at in self.positions or self.shape(at) in ("dated", "clock"):
                continue
            words = rest.lower().replace("generation", "")  # of power, and not of the file
            if not _OF_A_TIME.search(header_key(rest)) and not _OTHER_EVENTS.search(words):
                zones.append(zone)
        return list(dict.fromkeys(zones))

    def _find_hhmm(self) -> None:
        """Without its leading zero, 830 under `time` could as well be seconds or minutes."""
        for role in ("time", "end_time", "dropoff_time", "hour", "hour_ending"):
            for at in self._offers.get(role, ()):
                cells = [cell for cell in self.file.sample(at) if kind_of(cell) != "blank"]
                if not cells or self._factor.get(at, 1.0) != 1 or not all(map(_HHMM.fullmatch, cells)):
                    continue
                said = "hhmm" in self.file.headers[at].lower() or all(len(cell) == 4 for cell in cells)
                if said or (role.startswith("hour") and sum(int(cell) >= 100 for cell in cells) > len(cells) / 2):
                    self.file.read_as_hhmm(at)

    def _settle_utc_parts(self) -> None:
        """A date and a time of day in UTC win over local ones. One without the other is of no use beside them."""
        file = self.file
        roles = [role for role in ("date", *CALENDAR, "time", "end_time", *TIME_OF_DAY) if self._offers[role]]
        if any(self.shape(at) == "dated" for role in ("time", "end_time") for at in self._offers[role]):
            return
        utc = {role: [at for at in self._offers[role] if split_zone(file.headers[at])[1] == UTC] for role in roles}
        local = {role: [at for at in self._offers[role] if at not in utc[role]] for role in roles}
        if any(header_key(file.headers[at]) in self._mapped for role in roles for at in self._offers[role]):
            return
        if not _is_whole(local):
            return
        if not _is_whole(utc):
            self._offers.update({role: local[role] for role in roles if role not in ("minute", "second")})
            return
        for role in roles:
            if utc[role] and local[role]:
                self.local_parts[role] = f"local {role}"
                file.use(self.local_parts[role], local[role][0])
            if utc[role] or role not in ("year", "minute", "second", "interval"):
                self._offers[role] = utc[role]

    def _by_header(self) -> defaultdict[str, list[int]]:
        file = self.file
        offers: defaultdict[str, list[int]] = defaultdict(list)
        taken = set(file.found.values())
        keys = {at: self._key(at) for at in range(len(file.headers)) if at not in taken}
        for column in file.columns:
            if column.name not in ROLES:
                continue
            if column.name in file:
                offers[column.name].append(file.found.pop(column.name))
            for spelling, factor in column.spellings.items():
                for at in [at for at, key in keys.items() if key == spelling]:
                    offers[column.name].append(at)
                    self._factor[at] = factor
                    del keys[at]
        return offers

    def _key(self, at: int) -> str:
        """A header's meaning, where that turns on its cells: CT may head Connecticut's load, or Central time."""
        header = self.file.headers[at]
        key = _OF_THE_START.sub("", time_key(header))
        if key == "time" and not header_key(split_zone(header)[0]) and self.shape(at) in ("number", "text"):
            return ""
        if key == "offset" and all(re.fullmatch(r"[-+]\d\d:\d\d|Z|", cell) for cell in self.file.sample(at)):
            return "timezone"
        if key in ("min", "mins") and self.shape(at) == "number" and at and self._key(at - 1) in ("hour", "hr"):
            return "minute" if set(self.file.sample(at)) <= _MINUTES else key
        return key

    def _move(self, role: str, shapes: tuple[str, ...], to: str) -> None:
        for at in [at for at in self._offers[role] if self.shape(at) in shapes]:
            self._offers[role].remove(at)
            self._offers[to].append(at)
            self._factor.pop(at, None)

    def _sort_by_contents(self) -> None:
        """A column called hour may hold 08:00, and one called time may hold only dates or only hours."""
        offers = self._offers
        self._move("day", ("dated",), "date")
        for role in ("hour", "minute", "interval"):
            self._move(role, ("dated", "clock"), "time")
        ending_clock = any(self.shape(at) == "clock" for at in offers["hour_ending"])
        self._move("hour_ending", ("dated", "clock"), "end_time")
        if ending_clock or any(self.shape(at) == "clock" for at in offers["time"]):
            for at in [at for at in offers["time"] if self.shape(at) == "dated" and not self.shows_clock(at)]:
                offers["time"].remove(at)
                offers["date"].append(at)
        if offers["date"] or offers["day"]:
            self._move("time", ("number",), "hour")

    def _unnamed(self) -> list[int]:
        """Columns of times under headers that are not known."""
        file = self.file
        named = {*file.found.values(), *(at for offers in self._offers.values() for at in offers)}
        others = [at for at in range(min(len(file.headers), 200)) if at not in named]
        timed = [at for at in others if any(kind_of(cell) == "time" for cell in file.sample(at)[:5])]
        return [at for at in timed if self.shape(at) in ("dated", "clock")]

    def _adopt(self, unnamed: list[int]) -> None:
        """Take what the known columns lack, a date or a time of day, from the others."""
        offers = self._offers
        words = {at: re.sub("(?<=[a-z])(?=[A-Z])", " ", self.file.headers[at]).lower() for at in unnamed}
        usable = [at for at in unnamed if not _OTHER_EVENTS.search(words[at])]
        ends = [at for at in usable if _ENDS.search(words[at])]
        dated = [at for at in usable if at not in ends and self.shape(at) == "dated"]
        clocks = [at for at in usable if at not in ends and self.shape(at) == "clock"]
        whole = [at for role in ("time", "end_time", "date") for at in offers[role] if self.shape(at) != "clock"]
        has_date = bool(whole or offers["month"] or offers["day_of_year"])
        has_clock = any(self.shows_clock(at) or self.shape(at) == "clock" for at in offers["time"] + offers["date"])
        has_clock = has_clock or any(offers[role] for role in ("hour", "hour_ending", "minute"))
        if not (self.periods or has_date or has_clock):
            return
        if not has_date and dated:
            with_clock = not has_clock and not clocks
            offers["time" if with_clock else "date"] += self._only("time" if with_clock else "date", dated)
            has_clock = has_clock or self.shows_clock(dated[0])
        if not has_clock and clocks:
            offers["date"] += offers["time"]
            offers["time"] = self._only("time", clocks)
        if self.periods and not offers["end_time"]:
            offers["end_time"] = ends[:1]
        in_utc = [at for at in dated if zones_of(self.file, at) == [UTC] and at not in offers["time"] + offers["date"]]
        offers["time"] += in_utc if offers["time"] else []

    def _only(self, role: str, found: list[int]) -> list[int]:
        """Columns that could each be the row's time are a fault, unless one is the other in UTC."""
        names = [self.file.headers[at] for at in found]
        if len(found) > 1 and not any(self._twins(at, other) for at in found for other in found):
            mend = f'name the file as {{ path = "...", columns = {{ {role} = "{names[0]}" }} }}'
            raise refusal(self.file.source, f"any of {listing(names)} could be its {role}; {mend}", "header")
        return found

    def _choose(self, role: str, offers: list[int]) -> None:
        file = self.file
        chosen = offers[0]
        if len(offers) > 1:
            chosen = min(offers, key=self._rank)
            twins = [(utc, at) for utc in offers for at in sorted(offers, key=self._rank) if self._twins(utc, at)]
            twins = [pair for pair in twins if chosen in pair]
            if twins and role in ("time", "end_time", "dropoff_time"):
                chosen, local = twins[0]
                if role != "dropoff_time" and "time" not in file:
                    file.use("local_time", local)
        file.use(role, chosen, self._factor.get(chosen, 1.0))

    def _rank(self, at: int) -> tuple[bool, bool, bool, bool]:
        """The user's choice, then a column that has cells, then a whole stamp, then one that is called local."""
        header = self.file.headers[at]
        shape = self.shape(at)
        return header_key(header) not in self._mapped, shape == "blank", shape != "dated", "local" not in header.lower()

    def _twins(self, utc: int, local: int) -> bool:
        """Whether two columns hold the same moments, the first in UTC and the second on another clock."""
        if zones_of(self.file, utc) != [UTC] or zones_of(self.file, local) == [UTC]:
            return False
        if self.shape(utc) != "dated" or self.shape(local) != "dated":
            return False
        ahead_s = (self.sample(local).wall - self.sample(utc).wall) / np.timedelta64(1, "s")
        ahead_s = ahead_s[np.isfinite(ahead_s)] % DAY_S
        return bool((ahead_s % 900 == 0).all() and len(np.unique(ahead_s)) <= 2)
