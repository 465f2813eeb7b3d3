"""A series' stamps as elapsed time, however its publisher labels the hours around a clock change."""

from dataclasses import replace

import numpy as np
import pandas as pd

from cosim.core.arrays import Floats
from cosim.core.clock import DAY_S, Clock
from cosim.inputs.tables.elapsed import since_start_s
from cosim.inputs.tables.row_times import Timing
from cosim.inputs.tables.source import Source
from cosim.inputs.tables.times import Stamps

_SECOND = np.timedelta64(1, "s")


def elapsed_s(timing: Timing, clock: Clock, source: Source, *, ending: bool) -> Floats:
    """For rows that run forward in time. Of the ways to read them, the first with the fewest holes is taken.

    The hour that ends as clocks go forward at 02:00 is called 02:00 by some publishers and 03:00 by others.
    Some number the day's hours straight through, to 23 or 25.
    """
    stamps = timing.stamps
    gaps = np.diff(np.unique(stamps.wall)) / _SECOND
    as_written = _in_file_order(stamps, clock, source)
    if not len(gaps) or np.isfinite(stamps.offset_s).all() or (step_s := float(np.median(gaps))) > 3600:
        return as_written
    ways = [as_written]
    if ending:
        starts = replace(stamps, wall=stamps.wall - np.timedelta64(round(step_s * 1e6), "us"))
        ways.insert(0, _in_file_order(starts, clock, source) + step_s)
    best = min(ways, key=lambda times: _holes(times, step_s))
    if timing.days is not None and _holes(best, step_s):
        counted = _counted_from_midnight(timing, best, step_s, clock, source, ending)
        if _holes(counted, step_s) < _holes(best, step_s):
            source.note("on the days when clocks change, its rows are counted on from midnight")
            return counted
    return best


def ends_s(ends: Stamps, starts_s: Floats, clock: Clock, source: Source) -> Floats:
    """An end in the hour that clocks repeat is the first such time after its start."""
    first = since_start_s(clock, ends, source, summer=True)
    return np.where(first > starts_s, first, since_start_s(clock, ends, source, summer=False))


def _in_file_order(stamps: Stamps, clock: Clock, source: Source) -> Floats:
    """In the hour that clocks repeat, the second pass is the one that does not move the reading on."""
    wall = stamps.wall.astype(np.int64)
    return since_start_s(clock, stamps, source, summer=np.append(True, wall[1:] > np.maximum.accumulate(wall)[:-1]))


def _holes(times: Floats, step_s: float) -> int:
    known = np.sort(times[np.isfinite(times)])
    return len(times) - len(known) + int((np.diff(known) != step_s).sum())


def _counted_from_midnight(
    timing: Timing, times: Floats, step_s: float, clock: Clock, source: Source, ending: bool
) -> Floats:
    """Only on a short or long day whose rows fill it exactly."""
    assert timing.days is not None
    midnights = replace(timing.stamps, wall=timing.days.astype("datetime64[us]"), second_pass=None)
    start_s = since_start_s(clock, midnights, source)
    length_s = since_start_s(clock, replace(midnights, wall=midnights.wall + np.timedelta64(1, "D")), source) - start_s
    days = pd.Series(timing.days).groupby(timing.days)
    filled = (length_s != DAY_S) & (days.transform("size").to_numpy() * step_s == length_s)
    return np.where(filled, start_s + step_s * (days.cumcount().to_numpy() + ending), times)
