"""What taxis did: GPS traces, or trip records that name the vehicle."""

import datetime
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from cosim.core.arrays import Flags, Floats, Labels
from cosim.core.clock import DAY_S, Clock
from cosim.core.faults import refusal
from cosim.inputs.geo import distance_km, to_degrees, unknown
from cosim.inputs.readers import cabspotting, trips
from cosim.inputs.readers.fixes import Fixes, legs_of
from cosim.inputs.readers.positions import POSITION, has_position, raw_position
from cosim.inputs.readers.trips import VEHICLE, Tally, TripFile
from cosim.inputs.tables.elapsed import since_start_s
from cosim.inputs.tables.file import Column, TableFile
from cosim.inputs.tables.numbers import BLANKS
from cosim.inputs.tables.row_times import RowTimes
from cosim.inputs.tables.source import Source
from cosim.inputs.tables.table import Table
from cosim.inputs.tables.time_columns import PARTS
from cosim.inputs.tables.times import Stamps
from transport.shifts import Legs

MAX_ROWS = 50_000_000
LONGEST_BREAK_S = 7200  # between two trips of one shift
FIX_COLUMNS = (
    Column("vehicle", f"{VEHICLE.aliases} id"),
    Column("time", "timestamp datetime date_time unixtime unix_time gps_time stime 时间"),
    *PARTS,
    *POSITION,
    Column("occupied", "occupancy occupancy_status hired open_status status passengers 载客状态"),
)
_STATES = {
    **dict.fromkeys(("true", "yes", "y", "t", "wahr", "vrai", "ja", "oui", "是", "occupied", "hired", "busy"), 1.0),
    **dict.fromkeys(("false", "no", "n", "f", "falsch", "faux", "nein", "non", "否", "vacant", "empty", "free"), 0.0),
}
Inside = Callable[[Floats], Flags]


@dataclass(frozen=True)
class Traces:
    """Times are seconds on `clock`, and positions longitude and latitude."""

    legs: Legs
    vehicle: Labels
    shifts: int
    tally: Tally
    clock: Clock
    file: TableFile | None  # none for Cabspotting

    def days(self, starts_hour: float = 0.0) -> np.ndarray:
        """The local date on which each leg starts."""
        wall = self.clock.times(self.legs.start_s).tz_localize(None) - pd.Timedelta(hours=starts_hour)
        return np.asarray(wall.to_numpy("datetime64[D]"))


def has_fixes(source: Source) -> bool:
    if cabspotting.is_cabspotting(source):
        return True
    file = TableFile(source, [*FIX_COLUMNS, *trips.COLUMNS], match=False)
    has = {column.name for column in file.columns if file.offers(column)}
    return {"vehicle", "occupied"} <= has and not any(name.startswith("destination") for name in has)


def read_traces(
    source: Source, zone: str | datetime.tzinfo | None, inside: Inside | None = None, detour: float = 1.0
) -> Traces:
    """`detour` turns the straight lines of a trip table into distances. Traces have their own."""
    clock = Clock(pd.Timestamp(2000, 1, 1, tz=zone), 1.0, 1, 1)
    inside = inside or (lambda points: np.ones(len(points), bool))
    if not has_fixes(source):
        return _from_trips(source, clock, inside, detour)
    tally = Tally(0, Counter())
    file = None if cabspotting.is_cabspotting(source) else TableFile(source, FIX_COLUMNS)
    label, fixes = _cab_fixes(source, clock, tally) if file is None else _table_fixes(file, clock, tally)
    keep = tally.keep(np.ones(len(fixes.vehicle), bool), np.isnan(fixes.time_s), "with no readable time")
    keep = tally.keep(keep, unknown(fixes.position), "with missing or impossible coordinates")
    if source.crs not in ("km", "m"):
        keep = tally.keep(keep, np.asarray(~fixes.position.any(axis=1)), "with zero coordinates")
    keep = tally.keep(keep, ~inside(fixes.position), "outside the area")
    legs, shifts = legs_of(fixes.take(keep), tally, source)
    return Traces(legs, label, shifts, tally, clock, file)


def _cab_fixes(source: Source, clock: Clock, tally: Tally) -> tuple[Labels, Fixes]:
    cabs = cabspotting.read_cabs(source, tally)
    vehicle = np.repeat(np.arange(len(cabs)), [len(rows) for rows in cabs.values()])
    rows = np.vstack(list(cabs.values()))
    flagged = tally.keep(np.ones(len(rows), bool), ~np.isin(rows[:, 2], (0, 1)), "that are neither occupied nor free")
    vehicle = vehicle[flagged]
    rows = rows[flagged]
    rows[rows[:, 3] > 1e11, 3] /= 1000  # milliseconds
    dated = (rows[:, 3] > 1e8) & (rows[:, 3] < 7e9)
    wall = np.where(dated, (rows[:, 3] * dated * 1e6).astype("datetime64[us]"), np.datetime64("NaT", "us"))
    no = np.zeros(len(rows), bool)
    time_s = since_start_s(clock, Stamps(wall, np.zeros(len(rows)), no, no), source) if dated.any() else no * np.nan
    position = to_degrees(rows[:, 1::-1], source, named_degrees=True)
    return np.array(list(cabs)), Fixes(vehicle, time_s, position, rows[:, 2] > 0)


def _table_fixes(file: TableFile, clock: Clock, tally: Tally) -> tuple[Labels, Fixes]:
    times = RowTimes(file, periods=False)
    file.require(*([] if times else ["time"]), *([] if has_position(file) else ["lon", "lat"]))
    parts = []
    for table in file.chunks(MAX_ROWS):
        tally.read += len(table)
        vehicle = table.texts("vehicle")
        state = _occupied(table)
        (xy, named) = raw_position(table)
        keep = tally.keep(np.ones(len(table), bool), table.overfull, "with more cells than the header")
        keep = tally.keep(keep, vehicle == "", "with no vehicle")
        keep = tally.keep(keep, np.isnan(state), "that are neither occupied nor free")
        stamps = times.read(table, strict=False).stamps
        time_s = _seconds(clock, stamps, times.source)
        position = to_degrees(xy, file.source, named_degrees=named)
        parts.append((vehicle[keep], time_s[keep], position[keep], state[keep] > 0))
    vehicle, time_s, position, occupied = map(np.concatenate, zip(*parts, strict=True))
    code, label = pd.factorize(vehicle, sort=True)
    return np.array(label, dtype=str), Fixes(code, time_s, position, occupied)


def _occupied(table: Table) -> Floats:
    """Above 0 if occupied, and NaN if blank. Only a count of passengers may pass 1: other codes are anyone's guess."""
    code, words = pd.factorize(table.texts("occupied"))
    state = np.array([_STATES.get(word.lower(), np.nan) for word in words])[code]
    state = np.where(np.isnan(state), table.raw_numbers("occupied")[0], state)
    most = np.inf if "passenger" in table.file.header("occupied").lower() else 1
    blank = np.isin(np.char.lower(table.texts("occupied")), BLANKS)
    table.reject_cells(
        "occupied", ~blank & ~((state >= 0) & (state <= most)), "but must be 1 for occupied or 0 for free"
    )
    return state


def _seconds(clock: Clock, stamps: Stamps, source: Source) -> Floats:
    year = stamps.wall.astype("datetime64[Y]").astype(np.int64) + 1970
    usable = ~np.isnat(stamps.wall) & (year >= 1900) & (year <= 2200)
    seconds = np.full(len(usable), np.nan)
    if clock.start.tz is None and source.timezone != "UTC":  # the case keeps the file's clock, summer and winter
        source = replace(source, timezone=None)
    if usable.any():
        seconds[usable] = since_start_s(clock, stamps.take(usable), source)
    return seconds


def _from_trips(source: Source, clock: Clock, inside: Inside, detour: float) -> Traces:
    file = TripFile(source, vehicles=True)
    file.file.require("vehicle", *(["time"] if file.from_start or not file.times else []), "dropoff_time")
    if file.way != "position":
        raise refusal(source, "to replay its trips, their ends must be positions rather than nodes or zones")
    tally = file.tally
    parts = []
    for table, stamps in file.timed_chunks():
        assert stamps is not None
        if tally.read > MAX_ROWS:
            raise refusal(source, f"it has more than the limit of {MAX_ROWS:,} rows; split or filter it")
        keep, ends = file.ends(table, stamps)
        over = file.times.dropoffs(table, stamps)
        vehicle = table.texts("vehicle")
        start_s = _seconds(clock, stamps, file.source)
        end_s = _seconds(clock, over, file.source)
        within_a_day = (over.wall - stamps.wall) / np.timedelta64(1, "s") % DAY_S  # a drop-off may be past midnight
        end_s = np.where(stamps.dateless | over.dateless, start_s + within_a_day, end_s)
        keep = tally.keep(keep, np.isnan(start_s + end_s), "with no readable time")
        keep = tally.keep(keep, vehicle == "", "with no vehicle")
        keep = tally.keep(keep, ~(inside(ends[0]) & inside(ends[1])), "outside the area")
        parts.append([column[keep] for column in (vehicle, start_s, end_s, *ends)])
    vehicle, start_s, end_s, origin, destination = map(np.concatenate, zip(*parts, strict=True))
    code, label = pd.factorize(vehicle, sort=True)
    km = detour * distance_km(origin, destination)
    fares = Legs(code, start_s, end_s, origin, destination, km, np.ones(len(km), bool))
    fares = fares.take(np.lexsort((end_s, start_s, code)))
    fares = fares.take(
        tally.keep(np.ones(len(km), bool), _overlapping(fares), "that overlap the vehicle's trip before")
    )
    left = fares.destination[:-1]
    next_met = fares.origin[1:]
    between = Legs(
        fares.vehicle[1:],
        fares.end_s[:-1],
        fares.start_s[1:],
        left,
        next_met,
        detour * distance_km(left, next_met),
        ~fares.occupied[1:],
    ).take(np.diff(fares.vehicle) == 0)
    shifts = len(fares.edges) - 1 + int((between.end_s - between.start_s > LONGEST_BREAK_S).sum())
    return Traces(fares.join(between), np.array(label, dtype=str), shifts, tally, clock, file.file)


def _overlapping(fares: Legs) -> Flags:
    found = np.zeros(len(fares), bool)
    last = -1
    busy_until = 0.0
    rows = zip(fares.vehicle.tolist(), fares.start_s.tolist(), fares.end_s.tolist(), strict=True)
    for row, (vehicle, start_s, end_s) in enumerate(rows):
        if vehicle == last and start_s < busy_until:
            found[row] = True
        else:
            last = vehicle
            busy_until = end_s
    return found
