"""A file's time stamps as seconds since the run's start."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from cosim.core.arrays import Floats
from cosim.core.clock import DAY_S, Clock
from cosim.core.faults import refusal
from cosim.inputs.tables.source import Source
from cosim.inputs.tables.stamp_sums import plain_stamps
from cosim.inputs.tables.times import Stamps
from cosim.inputs.tables.timezones import in_zone_of

_SECOND = np.timedelta64(1, "s")


def since_start_s(clock: Clock, stamps: Stamps, source: Source, *, summer: np.ndarray | bool = True) -> Floats:
    """Time since the start; NaN for a blank, and for a time that a clock change skips.

    A stamp without an offset is in the file's zone, or else the case's. In the hour that a clock
    change repeats, `summer` chooses the first pass, unless the file flags it. A time of day is taken on
    the day of the start, or on the next if only that falls within the run.
    """
    source = in_zone_of(source, clock.start.tz)
    summer = summer if stamps.second_pass is None else ~stamps.second_pass
    wall = _dated(clock, stamps, source) if stamps.dateless.any() else stamps.wall
    elapsed = (wall - np.datetime64(clock.start.tz_localize(None), "us")) / _SECOND
    offset = stamps.offset_s
    zone = source.timezone or clock.start.tz
    if zone is not None and np.isnan(offset).any():
        plain = pd.DatetimeIndex(wall)
        local = plain.tz_localize(zone, ambiguous=np.broadcast_to(summer, wall.shape), nonexistent="NaT")
        ahead = (plain - local.tz_convert(None)).total_seconds().to_numpy()
        offset = np.where(np.isnan(offset), ahead, offset)
    elif np.isnan(offset).all():
        return np.asarray(elapsed)
    own = _offset_s(clock, elapsed, offset, source)
    return np.asarray(elapsed + own - (offset if zone is not None else np.nan_to_num(offset, nan=own)))


def on_each_day(clock: Clock, time_of_day_s: Floats, source: Source) -> Floats:
    """Times of day as times since the start, on every day from before the run to after it."""
    midnight = np.datetime64(clock.start.tz_localize(None).normalize(), "us")
    days = np.arange(-2, clock.end_s // DAY_S + 4)[:, None] * DAY_S
    wall = midnight + ((days + time_of_day_s).ravel() * 1e6).astype("timedelta64[us]")
    return since_start_s(clock, plain_stamps(wall, dateless=False), source)


def _dated(clock: Clock, stamps: Stamps, source: Source) -> NDArray[np.datetime64]:
    on_its_clock = clock.start.tz_convert(source.timezone) if source.timezone and clock.start.tz else clock.start
    start = np.datetime64(on_its_clock.tz_localize(None), "us")
    midnight = start.astype("datetime64[D]")
    wall = np.where(stamps.dateless, stamps.wall + (midnight - np.datetime64(0, "D")), stamps.wall)
    early = stamps.dateless & (wall < start) & ((wall - start) / _SECOND + DAY_S < clock.end_s)
    return np.where(early, wall + np.timedelta64(1, "D"), wall)


def _offset_s(clock: Clock, elapsed: Floats, offset: Floats, source: Source) -> float:
    """How far the start is ahead of UTC. A case with no zone takes the file's, unless that is UTC."""
    if clock.start.tz is not None:
        return float(clock.start.utcoffset().total_seconds())
    if source.timezone:
        local = clock.start.tz_localize(source.timezone, ambiguous=True, nonexistent="shift_forward")
        own = float(local.utcoffset().total_seconds())
    else:
        own = float(offset[np.argmin(np.nan_to_num(np.abs(elapsed) + 0 * offset, nan=np.inf))])
    if own == 0 and source.timezone in (None, "UTC"):
        mend = 'set time.timezone, such as "America/New_York" or "UTC"'
        raise refusal(source, f"its times are in UTC, but the case does not say which zone it is in; {mend}")
    source.note(f"the case has no time.timezone, so its start is read in this file's zone (UTC{own / 3600:+g})")
    return own
