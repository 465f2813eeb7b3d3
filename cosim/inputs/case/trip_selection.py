"""The rows of the demand file that a run uses."""

import datetime
from collections import Counter
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pyarrow as pa

from cosim.core.arrays import Floats, Labels
from cosim.core.clock import DAY_S, Clock
from cosim.core.faults import InputError, refusal
from cosim.inputs.case.document import Document
from cosim.inputs.case.places import OUTSIDE_AREA, Area
from cosim.inputs.case.traces import load_traces
from cosim.inputs.readers import matrices, tntp
from cosim.inputs.readers.traces import Traces, has_fixes
from cosim.inputs.readers.trips import COLUMNS, ENDS, Tally, TripFile
from cosim.inputs.tables.elapsed import since_start_s
from cosim.inputs.tables.file import TableFile
from cosim.inputs.tables.source import Source
from cosim.inputs.tables.table import Table
from cosim.inputs.tables.time_parts import TYPICAL_YEAR
from cosim.inputs.tables.times import Stamps

MAX_REQUESTS = 20_000_000


@dataclass(frozen=True)
class Trips:
    """One entry per row. A row of counts stands for `count` trips from `time_s` to `time_s + span_s`."""

    source: Source
    tally: Tally
    way: str  # how the ends are given: node, zone or position
    ends: list[np.ndarray]  # origins and destinations: labels, or longitude and latitude
    time_s: Floats
    wait_minutes: Floats  # NaN for the case's
    label: Labels
    count: Floats | None = None
    span_s: float | Floats = 0.0
    rows: Table | None = None  # where a bad row is a fault that names its line


def select_trips(document: Document, clock: Clock | None, area: Area, day: datetime.date | None = None) -> Trips | None:
    """Without a clock, every row is taken, to be checked. `day` replaces the case's."""
    settings = document.settings.demand
    if settings.file is None:
        document.missing("demand.file", "name the file of requests")
        return None
    source = document.source(settings.file)
    day = day or settings.day
    clock = clock.moved_to(day) if clock and day else clock
    if not (source.path.is_file() and tntp.is_tntp(source)) and has_fixes(source):
        return _fares_of(document, source, load_traces(document, settings.file, area), clock)
    if tntp.is_tntp(source) or matrices.is_square(TableFile(source, COLUMNS)):
        *ends, count = tntp.read_trips(source) if tntp.is_tntp(source) else matrices.read_square(source)
        none = np.full(len(count), np.nan)
        return Trips(source, Tally(len(count), Counter()), "node", list(ends), none, none, none.astype(str), count)
    file = TripFile(source)
    tables = []
    columns = []
    held = 0
    for table, stamps in file.timed_chunks():
        time_s = _seconds(file, table, stamps, clock, settings.fold_days)
        wanted = np.isfinite(time_s) & (time_s >= 0) & (time_s < clock.end_s) if clock else np.ones(len(table), bool)
        if not file.counted:
            file.pass_over(stamps, ~wanted)
            table = table.take(wanted)
            time_s = time_s[wanted]
            stamps = stamps.take(wanted) if stamps else None
        keep, ends = file.ends(table, stamps)
        if clock and stamps:
            keep = file.tally.keep(keep, np.isnan(time_s), "in an hour that a clock change skips")
        for points in ends if file.way == "position" else ():
            keep = file.tally.keep(keep, ~area.contains(np.asarray(points, float)), OUTSIDE_AREA)
        if (held := held + keep.sum()) > MAX_REQUESTS:
            raise refusal(source, f"more than the limit of {MAX_REQUESTS:,} of its rows fall in the run; shorten it")
        table = table.take(keep)
        wait = table.numbers("max_wait_minutes", np.nan, least=0)
        count = table.numbers("count", least=0) if file.counted else wait[:0]
        length_s = file.lengths_s(table) if file.counted else wait[:0]
        columns.append((ends[0][keep], ends[1][keep], time_s[keep], wait, count, length_s))
        tables.append(replace(table, cells={name: table.cells[name] for name in ("request", *ENDS) if name in table}))
    file.close()
    origin, destination, time_s, wait, count, length_s = map(np.concatenate, zip(*columns, strict=True))
    rows = _joined(tables)
    if clock and not len(rows) and file.tally.dropped["outside the run"] and not document.diagnostics.faults:
        raise _none_in_run(source, file.span(), clock)
    span_s = _spans_s(file, time_s, length_s) if file.counted else 0.0
    if file.counted and file.times.ending and not file.times.length_s:
        time_s = time_s - span_s
    in_run = clock is None or ((time_s < clock.end_s) & (time_s + span_s > 0)).any()
    if clock and file.counted and file.span() and not in_run and not document.diagnostics.faults:
        raise _none_in_run(source, file.span(), clock)
    return Trips(
        source,
        file.tally,
        file.way,
        [origin, destination],
        time_s,
        wait,
        _labels(file, rows),
        count if file.counted else None,
        span_s,
        rows if file.strict else None,
    )


def _spans_s(file: TripFile, time_s: Floats, stated_s: Floats) -> Floats:
    """A row of counts lasts as long as it states, or else for the table's spacing."""
    gaps = np.diff(np.unique(time_s[np.isfinite(time_s)]))
    spacing_s = float(gaps.min()) if len(gaps) else DAY_S if file.times.dates_only else 3600.0
    numbered_s = file.times.length_s
    # Hours 0, 6, 12 and 18 stand for blocks, while 8 and 17 are two single hours.
    in_blocks = len(gaps) > 1 and np.ptp(gaps) <= 3600 and spacing_s < DAY_S - 3600
    if numbered_s and not (in_blocks and "hour" in file.file and "interval" not in file.file and not file.times.ending):
        spacing_s = numbered_s
    if spacing_s > 3600 and np.isnan(stated_s).any():
        mend = "add an end_time column if it does not"
        file.source.note(f"each row's count is taken to cover {spacing_s / 3600:g} hours; {mend}")
    return np.where(np.isnan(stated_s), spacing_s, stated_s)


def _fares_of(document: Document, source: Source, traces: Traces, clock: Clock | None) -> Trips:
    """The occupied legs of GPS traces."""
    fares = traces.legs.take(traces.legs.occupied)
    time_s = fares.start_s
    label = np.arange(1, len(fares) + 1).astype(str)
    if clock:
        time_s = time_s - (clock.start - traces.clock.start).total_seconds()
        if document.settings.demand.fold_days:
            time_s = (clock.time_of_day_s(time_s) - clock.time_of_day_s(np.zeros(1))) % DAY_S
    rows = (time_s >= 0) & (time_s < clock.end_s) if clock else np.ones(len(fares), bool)
    if clock and not rows.any():
        raise _none_in_run(source, " to ".join(map(str, np.unique(traces.days())[[0, -1]])), clock)
    ends = [fares.origin[rows], fares.destination[rows]]
    return Trips(
        source, Tally(rows.sum(), Counter()), "position", ends, time_s[rows], time_s[rows] * np.nan, label[rows]
    )


def _none_in_run(source: Source, days: str, clock: Clock) -> InputError:
    span = f"its trips are on {days}, and " if days else ""
    mend = "change time.start, or choose the day to play with demand.day"
    return refusal(source, f"{span}none is usable from {clock.show(0)} to {clock.show(clock.end_s)}; {mend}")


def _seconds(file: TripFile, table: Table, stamps: Stamps | None, clock: Clock | None, fold: bool) -> Floats:
    if file.from_start:
        return (3600 if file.from_start == "hour" else 60) * table.numbers(file.from_start, least=0)
    if stamps is None or clock is None:
        return np.full(len(table), np.nan)
    if file.times.yearless:
        wall = pd.DatetimeIndex(stamps.wall) + pd.DateOffset(years=clock.start.year - TYPICAL_YEAR)
        stamps = replace(stamps, wall=wall.to_numpy("datetime64[us]"))
    seconds = since_start_s(clock, stamps, file.source)
    _note_repeated_hour(stamps, seconds, clock, file.source)
    return (clock.time_of_day_s(seconds) - clock.time_of_day_s(np.zeros(1))) % DAY_S if fold else seconds


def _note_repeated_hour(stamps: Stamps, seconds: Floats, clock: Clock, source: Source) -> None:
    near = (seconds > -3600) & (seconds < clock.end_s)
    if not (source.timezone or clock.start.tz) or not near.any():
        return
    if (since_start_s(clock, stamps.take(near), source, summer=False) > seconds[near]).any():
        source.note("rows in the hour that clocks repeat count as its first pass; a UTC offset would tell them apart")


def _joined(tables: list[Table]) -> Table:
    cells = {name: pa.concat_arrays([table.cells[name] for table in tables]) for name in tables[0].cells}
    lines = np.concatenate([table.lines for table in tables])
    return Table(tables[0].file, cells, lines, np.zeros(len(lines), bool))


def _labels(file: TripFile, rows: Table) -> Labels:
    """The file's own, or else each row's line in it."""
    if "request" in rows and file.strict:
        return rows.labels("request", unique=True)
    own = rows.texts("request")
    if (own != "").all() and len(set(own.tolist())) == len(own):
        return own
    if "request" in rows:
        file.source.note(f"{file.file.header('request')} is not unique, so requests are named by their lines")
    return rows.lines.astype(f"U{len(str(rows.lines.max(initial=0)))}")
