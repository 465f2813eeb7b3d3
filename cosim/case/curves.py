"""A series as one mean value per step, which conserves its energy."""

import numpy as np

from cosim.arrays import Floats
from cosim.case.document import Document
from cosim.case.settings import Series, Shape
from cosim.clock import DAY_S, Clock
from cosim.faults import refusal
from cosim.readers.series import Readings, read_series
from cosim.tables.source import Source
from cosim.tables.times import Stamps


def load_series(document: Document, series: Series, clock: Clock | None) -> Floats:
    """A shape comes as factors of its peak. Without a clock, the file is only checked."""
    source = document.source(series)
    readings = read_series(source, series.column)
    if not np.isfinite(readings.values).any():
        raise refusal(source, "it holds no values")
    if clock is None:
        return np.zeros(1)
    values = per_step(readings, source, clock, linear=series.between == "linear")
    if not isinstance(series, Shape):
        return values
    peak = series.peak or float(np.nanmax(np.abs(readings.values)))
    if series.peak is None:
        source.note(f"its highest value, {peak:,.6g}, stands for the feeder's nominal power; set peak to change that")
    return values / (peak or 1.0)


def per_step(readings: Readings, source: Source, clock: Clock, *, linear: bool) -> Floats:
    timed = ~np.isnat(readings.stamps.wall)
    stamps, values = readings.stamps.take(timed), readings.values[timed]
    if not len(values) or stamps.dateless.any() != stamps.dateless.all():
        raise refusal(source, "its times must all have a date, or all be times of day")
    lay_out = _daily if stamps.dateless.all() else _dated
    times, values = lay_out(stamps, values, source, clock, linear)
    inside = slice(max(np.searchsorted(times, 0, "right") - 1, 0), np.searchsorted(times, clock.end_s) + 1)
    if times[0] > 0 or times[-1] < clock.end_s:
        span = f"{clock.show(times[0])} to {clock.show(times[-1])}"
        raise refusal(source, f"it runs from {span}, {_not_covering(clock)}")
    times, values = times[inside], values[inside]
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


def _dated(stamps: Stamps, values: Floats, source: Source, clock: Clock, linear: bool) -> tuple[Floats, Floats]:
    """Sorted times and values, with a NaN value wherever the readings give out."""
    wall = stamps.wall.astype(np.int64)
    if wall[0] > wall[-1]:
        stamps, values, wall = stamps.take(np.arange(len(wall))[::-1]), values[::-1], wall[::-1]
    # In the hour that clocks repeat, the second pass is the one that does not move the reading on.
    first_pass = np.append(True, wall[1:] > np.maximum.accumulate(wall)[:-1])
    times, values = _in_order(clock.seconds(stamps, source, summer=first_pass), values, source, clock)
    gaps = np.diff(times)
    if not len(gaps):
        raise refusal(source, "one reading does not say how long it holds; add the time at which it ends")
    usual = float(np.median(gaps))
    regular = len(gaps) >= 6 and np.mean(np.abs(gaps - usual) <= usual / 2) >= 0.8
    ends = np.flatnonzero(regular & (gaps > max(3 * usual, 3600)))
    ends = ends if linear else np.append(ends, len(gaps))
    return np.insert(times, ends + 1, times[ends] + usual), np.insert(values, ends + 1, np.nan)


def _daily(stamps: Stamps, values: Floats, source: Source, clock: Clock, linear: bool) -> tuple[Floats, Floats]:
    """Times of day repeat each day. The last reading holds for as long as the longest before it."""
    within = stamps.wall.astype(np.int64) / 1e6
    if len(within) > 2 and within[-1] == within[0] == 0:  # the midnight that ends the day
        within[-1] = DAY_S
    within, values = _in_order(within, values, source, None)
    longest = float(np.diff(within).max(initial=0)) or DAY_S
    if within[-1] == within[0] + DAY_S:
        within, values = within[:-1], values[:-1]
    elif within[-1] + longest < within[0] + DAY_S:
        within, values = np.append(within, within[-1] + longest), np.append(values, np.nan)
    times = clock.on_each_day(within, source)
    values = np.tile(values, len(times) // len(values))
    return times[np.isfinite(times)], values[np.isfinite(times)]


def _in_order(times: Floats, values: Floats, source: Source, clock: Clock | None) -> tuple[Floats, Floats]:
    if np.isnan(times).any():
        source.note(f"{np.isnan(times).sum()} reading(s) fall in an hour that a clock change skips, and are left out")
    order = np.argsort(times, kind="stable")[: np.isfinite(times).sum()]
    times, values = times[order], values[order]
    repeated = np.append(False, times[1:] == times[:-1])
    for at in np.flatnonzero(repeated & (np.abs(values - np.roll(values, 1)) > 0))[:1]:
        when = clock.show(times[at]) if clock else f"{int(times[at] // 3600):02}:{int(times[at] // 60 % 60):02}"
        mend = "keep one; if clocks go back then, set time.timezone"
        raise refusal(source, f"it has two different values for {when}; {mend}")
    return times[~repeated], values[~repeated]
