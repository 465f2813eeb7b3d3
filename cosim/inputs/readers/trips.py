"""Trip records and origin-destination counts, read in chunks so that only the chosen rows are held."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from cosim.core.arrays import Flags, Floats
from cosim.core.faults import refusal
from cosim.inputs.geo import to_degrees, unknown
from cosim.inputs.readers.positions import has_position, raw_position
from cosim.inputs.tables.file import Column, TableFile
from cosim.inputs.tables.row_times import RowTimes
from cosim.inputs.tables.source import Source
from cosim.inputs.tables.table import Table
from cosim.inputs.tables.time_columns import PARTS, START_NAMES
from cosim.inputs.tables.time_parts import hours_covered
from cosim.inputs.tables.times import Stamps
from cosim.inputs.tables.timezones import split_zone

ENDS = ("origin", "destination")
LONGEST_TRIP = np.timedelta64(1, "D")
_STRAY_DAYS = 300


def _end_columns(end: str, plain: str, words: str, others: dict[str, str]) -> list[Column]:
    axes = {
        "lon": "lon longitude lng long",
        "lat": "lat latitude",
        "x": "x",
        "y": "y",
        "zone": "zone zone_id location_id taz",
    }
    return [
        Column(end, f"{end}_node {end}_id {plain}"),
        *(
            Column(
                f"{end}_{axis}",
                " ".join([*(f"{w}_{n}" for w in words.split() for n in names.split()), others.get(axis, "")]),
            )
            for axis, names in axes.items()
        ),
    ]


COLUMNS = (
    Column("request", "request_id trip_id order_id id"),
    Column(
        "time",
        "request_time request_datetime tpep_pickup_datetime lpep_pickup_datetime trip_pickup_datetime pickup_datetime "
        "pickup_time pickup_date departure_time start_time trip_start_timestamp stime timestamp datetime 上车时间 "
        + START_NAMES,
    ),
    *(part for part in PARTS if part.name != "minute"),
    Column("minute", "time_minutes time_min minute_of_day minutes", {"time_s": 1 / 60, "t_15min": 15.0}),
    Column(
        "dropoff_time",
        "tpep_dropoff_datetime lpep_dropoff_datetime trip_dropoff_datetime dropoff_datetime end_time "
        "trip_end_timestamp arrival_time etime 下车时间",
    ),
    *_end_columns(
        "origin",
        "from from_node o start_node pickup_node 起点",
        "origin pickup pu o start from s pickup_centroid",
        {"lon": "lon lng longitude 上车经度", "lat": "lat latitude 上车纬度", "zone": "location_id"},
    ),
    *_end_columns(
        "destination",
        "to to_node d dest end_node dropoff_node 终点",
        "destination dropoff do d dest end to e dropoff_centroid",
        {"lon": "下车经度", "lat": "下车纬度"},
    ),
    Column("end_hour", "to_hour hour_to", check_slips=False),
    Column("count", "trips n_trips trip_count flow demand volume"),
    Column("max_wait_minutes", units={"max_wait_s": 1 / 60}),
)
VEHICLE = Column("vehicle", "vehicle_id vehicle_num taxi taxi_id cab cab_id car car_id medallion plate 车牌号 车辆编号")


@dataclass
class Tally:
    """What became of a file's rows."""

    read: int
    dropped: Counter[str]

    def keep(self, keep: Flags, failing: Flags, reason: str) -> Flags:
        """Count each row under the first reason that it fails by."""
        if count := int((keep & failing).sum()):
            self.dropped[reason] += count
        return keep & ~failing

    def describe(self) -> str:
        reasons = ", ".join(f"{count:,} {reason}" for reason, count in (+self.dropped).most_common())
        return f"of {self.read:,} rows, these are left out: {reasons}"


class TripFile:
    """A table by node is taken to be the user's own, so a bad row in it is a fault. Records are cleaned instead."""

    def __init__(self, source: Source, *, vehicles: bool = False) -> None:
        self.file = TableFile(source, (*COLUMNS, VEHICLE))
        self.tally = Tally(0, Counter())
        self._days: Counter[int] = Counter()  # of usable times
        self._passed_over: Counter[int] = Counter()
        file = self.file
        ways = [[way for way in ("node", "position", "zone") if self._has(end, way)] for end in ENDS]
        shared = [way for way in ways[0] if way in ways[1]]
        if ways[0] and not ways[1]:
            mend = 'if a column holds them, map it with columns = { destination = "its name" }'
            raise refusal(source, f"its trips have no destination, so they cannot be simulated; {mend}")
        if not shared:
            file.require(*ENDS)
        self.way = shared[0]
        self.strict = self.way == "node"
        self.counted = "count" in file
        if re.search("[tl]pep_|trip_pickup", file.header("time").lower()):  # New York's records
            file.assume_month_first()
        self.times = RowTimes(file, periods=self.counted)
        if not self.counted and not self.times:
            file.require("time")
        if not self.counted and self.times.dates_only:
            mend = 'if a column holds them, map it with columns = { hour = "its name" }'
            source.note(f"its trips have dates but no times of day, so all start at midnight; {mend}")
        if not (self.counted and "hour" in file):
            file.found.pop("end_hour", None)
        if not vehicles:
            file.found.pop("vehicle", None)
        if self.strict:
            file.check_unused()

    @property
    def source(self) -> Source:
        """With the zone of its times."""
        return self.times.source

    @property
    def from_start(self) -> str | None:
        """The column that counts from the start of the run, if a trip's time is one bare number."""
        roles = self.times.roles
        bare = not self.counted and roles in (["minute"], ["hour"])
        return roles[0] if bare and not split_zone(self.file.header(roles[0]))[1] else None

    def timed_chunks(self) -> Iterator[tuple[Table, Stamps | None]]:
        """The rows that have a usable time, with their stamps unless they have none or count from the run's start."""
        for table in self.file.chunks():
            self.tally.read += len(table)
            keep = self.drop(table, np.ones(len(table), bool), table.overfull, "with more cells than the header")
            if not self.times or self.from_start:
                yield table.take(keep), None
                continue
            stamps = self._starts(table)
            keep = self.tally.keep(keep, np.isnat(stamps.wall), "with no readable time")
            self._days.update(_by_day(stamps, keep))
            yield (table, stamps) if keep.all() else (table.take(keep), stamps.take(keep))

    def lengths_s(self, table: Table) -> Floats:
        """How long each row of counts lasts; NaN where it does not state both its start and its end."""
        if "hour" in table and not self.times.states_ends and "minute" not in table and "interval" not in table:
            return 3600 * hours_covered(table)
        timing = self.times.read(table, strict=False) if self.times.states_ends else None
        if timing is None or timing.ends is None:
            return np.full(len(table), np.nan)
        shift_s = np.nan_to_num(timing.ends.offset_s - timing.stamps.offset_s)
        lengths_s = (timing.ends.wall - timing.stamps.wall) / np.timedelta64(1, "s") - shift_s
        return np.where(lengths_s > 0, lengths_s, np.nan)

    def pass_over(self, stamps: Stamps | None, rows: Flags) -> None:
        """Rows at other times than those wanted, which `close` tells apart from stray years."""
        self._passed_over.update({0: int(rows.sum())} if stamps is None else _by_day(stamps, rows))

    def ends(self, table: Table, stamps: Stamps | None) -> tuple[Flags, list[np.ndarray]]:
        """Which rows are possible, and every row's origin and destination: labels, or longitude and latitude."""
        keep = np.ones(len(table), bool)
        if stamps is not None and "dropoff_time" in table:
            over = self.times.dropoffs(table, stamps)  # which may be past midnight
            shift = np.nan_to_num(over.offset_s - stamps.offset_s).astype("timedelta64[s]")
            unlike = np.isnan(over.offset_s) != np.isnan(stamps.offset_s)  # on clocks that cannot be compared
            duration = np.where(
                stamps.dateless | over.dateless | unlike, np.timedelta64("NaT", "us"), over.wall - stamps.wall - shift
            )
            keep = self.tally.keep(keep, duration < np.timedelta64(0, "s"), "with a negative duration")
            keep = self.tally.keep(keep, duration > LONGEST_TRIP, "lasting over a day")
        if self.way != "position":
            labels = [table.texts(end if self.strict else f"{end}_zone") for end in ENDS]
            for end, label in zip(ENDS, labels, strict=True):
                keep = self.drop(table, keep, label == "", f"with no {end}")
            return keep, labels
        points = []
        for end in ENDS:
            xy, named = raw_position(table, f"{end}_")
            keep = self.tally.keep(keep, unknown(xy), "with missing coordinates")
            if self.source.crs not in ("km", "m"):
                keep = self.tally.keep(keep, (xy[:, 0] == 0) & (xy[:, 1] == 0), "with zero coordinates")
            points.append(to_degrees(xy, self.source, named_degrees=named))
            keep = self.tally.keep(keep, unknown(points[-1]), "with impossible coordinates")
        return keep, points

    def drop(self, table: Table, keep: Flags, failing: Flags, reason: str) -> Flags:
        if self.strict:
            table.reject(keep & failing, lambda _: f"this is a row {reason}; mend or remove it")
        return self.tally.keep(keep, failing, reason)

    def usual_days(self) -> tuple[float, float]:
        """The days, from 1970, outside which a date is a stray: far from the file's median date."""
        if not self._days:
            return -np.inf, np.inf
        days, counts = np.array(sorted(self._days.items())).T
        low, middle, high = days[np.searchsorted(counts.cumsum(), np.array([0.3, 0.5, 0.7]) * counts.sum())]
        reach = max(_STRAY_DAYS, 5 * (high - low))
        return float(middle - reach), float(middle + reach)

    def span(self) -> str:
        first, last = self.usual_days()
        days = [day for day in self._days if first <= day <= last and day > 1]
        return " to ".join(str(np.datetime64(day, "D")) for day in sorted({min(days), max(days)})) if days else ""

    def close(self) -> None:
        first, last = self.usual_days()
        for day, count in self._passed_over.items():
            self.tally.dropped["outside the run" if first <= day <= last else "in a stray year"] += count

    def _starts(self, table: Table) -> Stamps:
        """A numbered hour or interval is stamped with its start, even if the file numbers it by its end."""
        timing = self.times.read(table, strict=self.strict)
        stamps = timing.stamps
        if self.times.ending and self.times.length_s:
            stamps = replace(stamps, wall=stamps.wall - np.timedelta64(int(self.times.length_s), "s"))
            if timing.days is not None:
                beyond = stamps.wall >= timing.days + np.timedelta64(1, "D")
                table.reject(beyond, lambda _: "this is past the day's 24th hour; write its time with a UTC offset")
        return stamps

    def _has(self, end: str, way: str) -> bool:
        if way == "position":
            return has_position(self.file, f"{end}_")
        return (end if way == "node" else f"{end}_zone") in self.file


def _by_day(stamps: Stamps, rows: Flags) -> dict[int, int]:
    days, counts = np.unique(stamps.wall[rows].astype("datetime64[D]").astype(np.int64), return_counts=True)
    return dict(zip(days.tolist(), counts.tolist(), strict=True))
