"""The run's time: steps of elapsed seconds, and how calendars and time zones map onto them."""

import datetime
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from cosim.arrays import Floats
from cosim.faults import refusal
from cosim.tables.source import Source
from cosim.tables.times import Stamps
from cosim.tables.timezones import in_zone_of

DAY_S = 86400.0
_SECOND = np.timedelta64(1, "s")


@dataclass(frozen=True)
class Clock:
    start: pd.Timestamp  # with a zone if the case gives one
    step_s: float
    steps: int
    period_steps: int  # steps in one control period

    @property
    def period_s(self) -> float:
        return self.step_s * self.period_steps

    @property
    def end_s(self) -> float:
        return self.step_s * self.steps

    def times(self, seconds: np.ndarray) -> pd.DatetimeIndex:
        """NaN gives NaT."""
        known = np.isfinite(seconds)
        whole, part = np.divmod(np.where(known, seconds, 0.0), 1)
        elapsed = (whole.astype(np.int64) * 10**9 + np.round(part * 1e9).astype(np.int64)).astype("timedelta64[ns]")
        return self.start + pd.TimedeltaIndex(np.where(known, elapsed, np.timedelta64("NaT", "ns")))

    def moved_to(self, day: datetime.date) -> "Clock":
        """The same run at the same time on another day."""
        wall = pd.Timestamp.combine(datetime.date(day.year, day.month, day.day), self.start.time())
        return replace(self, start=wall.tz_localize(self.start.tz, ambiguous=True, nonexistent="shift_forward"))

    def show(self, seconds: float) -> str:
        return str(self.times(np.array([seconds]))[0].strftime("%Y-%m-%d %H:%M"))

    def time_of_day_s(self, seconds: np.ndarray) -> Floats:
        wall = self.times(seconds).tz_localize(None)
        return np.asarray((wall - wall.normalize()).total_seconds())

    def seconds(self, stamps: Stamps, source: Source, *, summer: np.ndarray | bool = True) -> Floats:
        """Time since the start; NaN for a blank, and for a time that a clock change skips.

        A stamp without an offset is in the file's zone, or else the case's. In the hour that a clock
        change repeats, `summer` chooses the first pass, unless the file flags it. A time of day is taken on
        the day of the start, or on the next if only that falls within the run.
        """
        source = in_zone_of(source, self.start.tz)
        summer = summer if stamps.second_pass is None else ~stamps.second_pass
        wall = self._dated(stamps, source) if stamps.dateless.any() else stamps.wall
        elapsed = (wall - np.datetime64(self.start.tz_localize(None), "us")) / _SECOND
        offset = stamps.offset_s
        zone = source.timezone or self.start.tz
        if zone is not None and np.isnan(offset).any():
            plain = pd.DatetimeIndex(wall)
            local = plain.tz_localize(zone, ambiguous=np.broadcast_to(summer, wall.shape), nonexistent="NaT")
            ahead = (plain - local.tz_convert(None)).total_seconds().to_numpy()
            offset = np.where(np.isnan(offset), ahead, offset)
        elif np.isnan(offset).all():
            return np.asarray(elapsed)
        own = self._offset_s(elapsed, offset, source)
        return np.asarray(elapsed + own - (offset if zone is not None else np.nan_to_num(offset, nan=own)))

    def on_each_day(self, time_of_day_s: Floats, source: Source) -> Floats:
        """Times of day as times since the start, on every day from before the run to after it."""
        midnight = np.datetime64(self.start.tz_localize(None).normalize(), "us")
        days = np.arange(-2, self.end_s // DAY_S + 4)[:, None] * DAY_S
        wall = midnight + ((days + time_of_day_s).ravel() * 1e6).astype("timedelta64[us]")
        no = np.zeros(len(wall), bool)
        return self.seconds(Stamps(wall, np.full(len(wall), np.nan), no, no), source)

    def _dated(self, stamps: Stamps, source: Source) -> NDArray[np.datetime64]:
        on_its_clock = self.start.tz_convert(source.timezone) if source.timezone and self.start.tz else self.start
        start = np.datetime64(on_its_clock.tz_localize(None), "us")
        midnight = start.astype("datetime64[D]")
        wall = np.where(stamps.dateless, stamps.wall + (midnight - np.datetime64(0, "D")), stamps.wall)
        early = stamps.dateless & (wall < start) & ((wall - start) / _SECOND + DAY_S < self.end_s)
        return np.where(early, wall + np.timedelta64(1, "D"), wall)

    def _offset_s(self, elapsed: Floats, offset: Floats, source: Source) -> float:
        """How far the start is ahead of UTC. A case with no zone takes the file's, unless that is UTC."""
        if self.start.tz is not None:
            return float(self.start.utcoffset().total_seconds())
        if source.timezone:
            local = self.start.tz_localize(source.timezone, ambiguous=True, nonexistent="shift_forward")
            own = float(local.utcoffset().total_seconds())
        else:
            own = float(offset[np.argmin(np.nan_to_num(np.abs(elapsed) + 0 * offset, nan=np.inf))])
        if own == 0 and source.timezone in (None, "UTC"):
            mend = 'set time.timezone, such as "America/New_York" or "UTC"'
            raise refusal(source, f"its times are in UTC, but the case does not say which zone it is in; {mend}")
        source.note(f"the case has no time.timezone, so its start is read in this file's zone (UTC{own / 3600:+g})")
        return own
