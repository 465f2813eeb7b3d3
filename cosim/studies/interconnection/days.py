"""The days on which the base load leaves the least room."""

import datetime

import numpy as np
import pandas as pd

from cosim.core.clock import DAY_S, Clock
from cosim.inputs.case.load_record import LoadRecord


def hardest_days(record: LoadRecord, run: Clock, count: int) -> list[datetime.date | None]:
    """In turn, the days with the most energy over a run's hours and with the highest peak. None is the case's own."""
    base = record.base_load
    total_kw = base.factors @ np.bincount(base.curve.ravel(), base.term_kva.real.ravel(), base.factors.shape[1])
    times = record.times
    start = run.start.tz_localize(None)
    length = int(np.ceil(run.end_s / record.clock.step_s))
    days = times.normalize().unique()
    first = times.searchsorted(days + (start - start.normalize())) if record.days > 1 else np.zeros(0, np.int64)
    fits = first + length + 1 <= len(times) + (run.end_s % DAY_S == 0 and start == start.normalize())
    if fits.sum() <= 1:
        return [None]
    windows = total_kw[first[fits, None] + np.arange(length)]
    by_energy, by_peak = (np.argsort(-values, kind="stable") for values in (windows.sum(axis=1), windows.max(axis=1)))
    chosen: dict[bytes, int] = {}
    for day in np.column_stack([by_energy, by_peak]).ravel()[:count].tolist():
        chosen.setdefault(windows[day].round(6).tobytes(), day)
    return [pd.Timestamp(days[fits][day]).date() for day in chosen.values()]
