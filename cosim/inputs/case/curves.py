"""A series as one mean value per step, which conserves its energy."""

import calendar
import datetime
import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from cosim.core.arrays import Floats
from cosim.core.clock import DAY_S, Clock
from cosim.core.faults import refusal
from cosim.inputs.case.clock_changes import elapsed_s, ends_s
from cosim.inputs.case.document import Document
from cosim.inputs.case.settings import Series, Shape
from cosim.inputs.readers.series import Readings, SeriesFile
from cosim.inputs.tables.elapsed import on_each_day
from cosim.inputs.tables.header import header_key
from cosim.inputs.tables.row_times import Timing
from cosim.inputs.tables.source import Source
from cosim.inputs.tables.time_parts import TYPICAL_YEAR
from cosim.inputs.tables.times import Stamps
from cosim.inputs.tables.timezones import in_zone_of, offset_zone


def load_series(document: Document, series: Series, clock: Clock | None, *, price: bool = False) -> Floats:
    """A shape comes as factors of its peak, and a price per kWh. Without a clock, the file is only checked."""
    readings = SeriesFile(document.source(series)).read(series.column, series.name)
    means, peak = per_step(document, readings, series, clock, price=price)
    if isinstance(series, Shape) and series.peak is None and peak is not None:
        what = "the system's size" if readings.rated else "its highest value"
        readings.source.note(f"{what}, {peak:,.6g}, stands for the nominal power; set peak to change that")
    return means


def per_step(
    document: Document,
    readings: Readings,
    series: Series,
    clock: Clock | None,
    *,
    price: bool = False,
    energy: bool = False,
) -> tuple[Floats, float | None]:
    """Also returns the reading that stands for a shape's nominal power. `energy` says so of any header."""
    source = readings.source
    if not np.isfinite(readings.values).any():
        raise refusal(source, f"it holds no values of {readings.column}")
    if clock is None or any(fault.file == str(source) for fault in document.diagnostics.faults):
        return np.zeros(1), None
    if series.between is not None:
        readings = replace(readings, ending=series.between == "ending")
    readings = replace(readings, values=readings.values * _factor(readings, series, price))
    clock = clock.moved_to(series.day) if series.day else clock
    linear = series.between == "linear"
    times, values = _lay_out(readings if linear else _by_the_hour(readings), clock, linear)
    if not price and (energy or re.search(r"[km]wh$", header_key(readings.column))) and not linear:
        values = values * 3600 / np.append(np.diff(times), np.inf)  # energy in an interval, to power
    means = _per_step(times, values, source, clock, linear)
    if not isinstance(series, Shape):
        return means, None
    peak = series.peak or readings.rated or float(np.nanmax(np.abs(values)))
    return means / (peak or 1.0), peak


def covered(readings: Readings, series: Series, clock: Clock) -> tuple[float, float] | None:
    """The seconds from the clock's start between which a series has values. None if it repeats every day."""
    if readings.stamps.dateless.all():
        return None
    if series.between is not None:
        readings = replace(readings, ending=series.between == "ending")
    linear = series.between == "linear"
    times, values = _lay_out(readings if linear else _by_the_hour(readings), clock, linear)
    holds = np.isfinite(values[:-1] + (values[1:] if linear else 0))
    first = np.flatnonzero(~holds & (times[1:] <= 0)).max(initial=-1) + 1
    end = np.flatnonzero(~holds & (times[1:] > 0)).min(initial=len(holds))
    return float(times[first]), float(times[end])


def change_times(readings: Readings, clock: Clock) -> Floats:
    """The seconds from the clock's start at which a series takes a new reading."""
    times = _lay_out(_by_the_hour(readings), clock, linear=False)[0]
    return np.asarray(times[np.isfinite(times)])


def series_span(readings: Readings) -> dict[str, Any]:
    """From the start of the first interval to the end of the last, in the file's own time."""
    readings = _by_the_hour(readings)
    source = readings.source
    stamps = readings.stamps
    if np.isnat(stamps.wall).any():
        return {}
    start = pd.Timestamp(stamps.wall.min()).tz_localize(source.timezone, ambiguous=True, nonexistent="shift_forward")
    if start.tz is None and np.isfinite(offset := stamps.offset_s[np.argmin(stamps.wall)]):
        start = start.tz_localize(datetime.timezone(datetime.timedelta(seconds=offset)))
    clock = Clock(start, 3600.0, 1, 1)
    ends = readings.timing.ends and replace(readings.timing.ends, dateless=stamps.bad)
    timing = replace(readings.timing, stamps=replace(stamps, dateless=stamps.bad), ends=ends)
    times, values = _dated(replace(readings, timing=timing), clock, linear=False)
    if readings.typical_year:  # which has no 29 February
        start = clock.times(times[:1])[0]
        return {"start": f"{start:%d %B %H:%M}", "hours": np.diff(times)[np.isfinite(values[:-1])].sum() / 3600}
    if np.isnan(values[-2]) and len(times) > 2:
        times = times[:-1]
    first, last = (moment.isoformat(" ") for moment in clock.times(times[[0, -1]]))
    if stamps.dateless.all():
        first = first[11:19]
        last = last[11:19]
    return {"start": first, "end": last, "hours": (times[-1] - times[0]) / 3600}


def _by_the_hour(readings: Readings) -> Readings:
    """A reading that is stamped inside its hour holds for that whole hour."""
    if not readings.within_hour:
        return readings
    wall = readings.stamps.wall.astype("datetime64[h]").astype("datetime64[us]")
    return replace(readings, timing=replace(readings.timing, stamps=replace(readings.stamps, wall=wall)))


def _factor(readings: Readings, series: Series, price: bool) -> float:
    source = readings.source
    key = header_key(readings.column)
    if "kwh" not in key:
        key += header_key(readings.unit)
    if series.factor is not None or not price:
        return 1.0 if series.factor is None else series.factor
    if "mwh" in key or (re.search(r"(¢|\b(c|ct|cents?|p))\W*(per)?\W*kwh", readings.column.lower().replace("_", " "))):
        factor = 1e-3 if "mwh" in key else 1e-2
        source.note(f"{readings.column} is multiplied by {factor:g}, to give a price per kWh")
        return factor
    if "kwh" not in key and np.nanmedian(readings.values) > 5:
        mend = "set factor = 0.001 if they are per MWh, or factor = 1 if they are per kWh"
        raise refusal(source, f"{readings.column} has no unit, and its values are high for a price per kWh; {mend}")
    return 1.0


def _lay_out(readings: Readings, clock: Clock, linear: bool) -> tuple[Floats, Floats]:
    """Sorted times and values, with a NaN value wherever the readings give out."""
    dateless = readings.stamps.dateless
    if dateless.any() != dateless.all():
        raise refusal(readings.source, "its times must all have a date, or all be times of day")
    if dateless.all():
        return _daily(readings, clock, linear)
    return _dated(_in_years_of(readings, clock) if readings.typical_year else readings, clock, linear)


def _in_years_of(readings: Readings, clock: Clock) -> Readings:
    """A typical year, repeated over the run's years, with 28 February standing in for a 29th that it lacks."""
    readings = replace(readings, source=in_zone_of(readings.source, clock.start.tz))
    lag = pd.Timedelta(seconds=int(readings.ending))  # keeps the midnight that ends a day with that day
    wall = pd.DatetimeIndex(readings.stamps.wall) - lag
    values = readings.values
    frames = []
    leap_day, eve = ((wall.month == 2) & (wall.day == day) for day in (29, 28))
    if eve.any() and not leap_day.any():
        wall = wall.append(wall[eve] + pd.Timedelta(days=1))
        values = np.append(values, values[eve])
    for year in range(clock.start.year - 1, clock.times(np.array([clock.end_s]))[0].year + 2):
        exists = calendar.isleap(year) | (wall.month != 2) | (wall.day != 29)
        frames.append(pd.Series(values[exists], wall[exists] + pd.DateOffset(years=year - TYPICAL_YEAR)))
    years = pd.concat(frames).sort_index(kind="stable")
    local = clock.start.tz_localize(None).tz_localize(readings.source.timezone or clock.start.tz, True, "shift_forward")
    standard = np.nan if local.tz is None else (local.utcoffset() - (local.dst() or pd.Timedelta(0))).total_seconds()
    if local.tz is None:
        readings.source.note("its hours are standard time; set time.timezone if the run is in summer time")
    no = np.zeros(len(years), bool)
    stamps = Stamps((years.index + lag).to_numpy("datetime64[us]"), np.full(len(years), standard), no, no)
    return replace(readings, timing=Timing(stamps), values=years.to_numpy())


def _per_step(times: Floats, values: Floats, source: Source, clock: Clock, linear: bool) -> Floats:
    inside = slice(max(np.searchsorted(times, 0, "right") - 1, 0), np.searchsorted(times, clock.end_s) + 1)
    if times[0] > 0 or times[-1] < clock.end_s:
        span = f"{clock.show(times[0])} to {clock.show(times[-1])}"
        raise refusal(source, f"it runs from {span}, {_not_covering(clock)}")
    times = times[inside]
    values = values[inside]
    for at in np.flatnonzero(np.isnan(values[:-1] + (values[1:] if linear else 0)))[:1]:
        span = f"{clock.show(times[at])} to {clock.show(times[at + 1])}"
        raise refusal(source, f"it has no value from {span}, {_not_covering(clock)}")
    edges = np.arange(clock.steps + 1) * clock.step_s
    knots = np.union1d(edges, np.clip(times, 0, clock.end_s))
    middles = (knots[1:] + knots[:-1]) / 2
    level = np.interp(middles, times, values) if linear else values[np.searchsorted(times, middles) - 1]
    return np.asarray(np.add.reduceat(level * np.diff(knots), np.searchsorted(knots, edges[:-1])) / clock.step_s)


def _not_covering(clock: Clock) -> str:
    return f"so it does not cover the run ({clock.show(0)} to {clock.show(clock.end_s)}); extend it or move the run"


def _dated(readings: Readings, clock: Clock, linear: bool) -> tuple[Floats, Floats]:
    source = readings.source
    wall = readings.stamps.wall
    order = np.arange(len(wall))[:: -1 if wall[0] > wall[-1] else 1]
    timing = readings.timing.take(order)
    stamped = elapsed_s(timing, clock, source, ending=readings.ending)
    times, values = _in_order(stamped, readings.values[order], source, clock)
    if not len(times):
        raise refusal(source, "all its times are skipped by a clock change; check its timezone")
    if timing.ends is not None and not linear and not readings.ending:
        stated = pd.Series(ends_s(timing.ends, stamped, clock, source)).groupby(stamped).max()
        return _until(times, values, stated.to_numpy())
    gaps = np.diff(times)
    if not len(gaps):
        raise refusal(source, "one reading does not say how long it holds; add the time at which it ends")
    usual = float(np.median(gaps))
    regular = len(gaps) >= 6 and np.mean(np.abs(gaps - usual) <= usual / 2) >= 0.8
    ends = np.flatnonzero(regular & (gaps > max(3 * usual, 3600)))
    if readings.ending:
        starts = np.append(0, ends + 1)
        times = np.insert(times, starts, times[starts] - usual)
        values = np.insert(values, starts, np.nan)
        return times, np.roll(values, -1)
    ends = ends if linear else np.append(ends, len(gaps))
    return np.insert(times, ends + 1, times[ends] + usual), np.insert(values, ends + 1, np.nan)


def _until(times: Floats, values: Floats, ends: Floats) -> tuple[Floats, Floats]:
    """Each reading holds until its stated end, or until the next reading if that is sooner or it states none."""
    usual = float(np.median(np.diff(times))) if len(times) > 1 else 0.0
    following = np.append(times[1:], np.inf)
    ends = np.where(ends > times, ends, np.append(times[1:], times[-1] + usual))
    short = np.flatnonzero(ends < following)
    return np.insert(times, short + 1, ends[short]), np.insert(values, short + 1, np.nan)


def _daily(readings: Readings, clock: Clock, linear: bool) -> tuple[Floats, Floats]:
    """Times of day repeat each day. The last reading holds for as long as the longest before it."""
    stamps = readings.stamps
    values = readings.values
    source = readings.source
    if np.isfinite(stamps.offset_s).all() and len(np.unique(stamps.offset_s)) == 1:
        source = replace(source, timezone=offset_zone(stamps.offset_s[0] / 3600))
    within = stamps.wall.astype(np.int64) / 1e6
    ends = readings.timing.ends
    if ends is not None and not linear and not readings.ending and not np.isnat(ends.wall).any():
        stated = pd.Series(ends.wall.astype(np.int64) / 1e6).groupby(within).max().to_numpy()
        within, values = _until(*_in_order(within, values, source, None), stated)
        in_one_day = within < within[0] + DAY_S
        return _on_each_day(within[in_one_day], values[in_one_day], clock, source)
    if len(within) > 2 and within[-1] == within[0] == 0:  # the midnight that ends the day
        within[-1] = DAY_S
    within, values = _in_order(within, values, source, None)
    longest = float(np.diff(within).max(initial=0)) or DAY_S
    if readings.ending:
        within = np.append(max(within[0] - longest, within[-1] - DAY_S), within)
        values = np.append(values, np.nan)
    if within[-1] == within[0] + DAY_S:
        within = within[:-1]
        values = values[:-1]
    elif within[-1] + longest < within[0] + DAY_S:
        within = np.append(within, within[-1] + longest)
        values = np.append(values, np.nan)
    return _on_each_day(within, values, clock, source)


def _on_each_day(within: Floats, values: Floats, clock: Clock, source: Source) -> tuple[Floats, Floats]:
    times = on_each_day(clock, within, source)
    values = np.tile(values, len(times) // len(values))
    return times[np.isfinite(times)], values[np.isfinite(times)]


def _in_order(times: Floats, values: Floats, source: Source, clock: Clock | None) -> tuple[Floats, Floats]:
    if np.isnan(times).any():
        source.note(f"{np.isnan(times).sum()} reading(s) fall in an hour that a clock change skips, and are left out")
    order = np.argsort(times, kind="stable")[: np.isfinite(times).sum()]
    times = times[order]
    values = values[order]
    repeated = np.append(False, times[1:] == times[:-1])
    for at in np.flatnonzero(repeated & (np.abs(values - np.roll(values, 1)) > 0))[:1]:
        when = clock.show(times[at]) if clock else f"{int(times[at] // 3600):02}:{int(times[at] // 60 % 60):02}"
        mend = "keep one; if clocks go back then, set time.timezone, or the file's timezone if it states another"
        raise refusal(source, f"it has two different values for {when}; {mend}")
    return times[~repeated], values[~repeated]
