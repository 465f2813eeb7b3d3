"""The run's time: steps of elapsed seconds from a start on the calendar."""

import datetime
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from cosim.core.arrays import Floats

DAY_S = 86400.0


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
