"""The base load over all the days that a case's files cover, and not only those of its run."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from cosim.core.arrays import Floats
from cosim.core.clock import DAY_S, Clock
from cosim.core.faults import InputError
from cosim.inputs.case.base_load import base_load, load_factors
from cosim.inputs.case.case import Case
from cosim.inputs.case.curves import change_times, covered
from cosim.inputs.case.document import Document
from cosim.inputs.case.settings import GRID_SERIES
from cosim.inputs.readers.series import SeriesFile
from grids.loads import BaseLoad

MOST_DAYS = 366
_FINE_DAYS = 31  # a longer record is taken in steps of at least `_COARSE_S`
_COARSE_S = 300.0  # nor is any finer than this, unless the run is


@dataclass(frozen=True)
class LoadRecord:
    clock: Clock  # on the calendar of the load's own files
    base_load: BaseLoad
    notes: tuple[str, ...] = ()

    @property
    def days(self) -> float:
        return self.clock.end_s / DAY_S

    @property
    def times(self) -> pd.DatetimeIndex:
        """Of each step's start, by the local clock."""
        return self.clock.times(np.arange(self.clock.steps) * self.clock.step_s).tz_localize(None)


def load_record(case: Case) -> LoadRecord:
    """All that the files cover around the run, up to a year. Daily curves give one day. Else it is the run's."""
    document = case.origin.document()
    settings = document.settings.grid
    given = {key: series for key in GRID_SERIES if (series := getattr(settings, key))}
    days = {series.day for series in given.values()} or {settings.day}
    own = case.system.clock
    if len(days) > 1:
        return LoadRecord(own, case.scenario.base_load, ("its curves are taken from different days",))
    if day := days.pop():
        own = own.moved_to(day)
    dateless = {key: series.model_copy(update={"day": None}) for key, series in given.items()}
    document.settings = document.settings.model_copy(
        update={"grid": settings.model_copy(update=dateless | {"day": None})}
    )
    try:
        clock = _all_days(document, case, own)
        if clock.end_s >= own.end_s:
            base = base_load(document, case.system.grid.elements, load_factors(document, clock), clock)
            document.diagnostics.raise_faults()
            return LoadRecord(clock, base)
    except InputError as error:
        return LoadRecord(own, case.scenario.base_load, (f"other days could not be read: {error.faults[0]}",))
    return LoadRecord(own, case.scenario.base_load)


def _all_days(document: Document, case: Case, own: Clock) -> Clock:
    settings = document.settings.grid
    spans = []
    changes_s = [np.zeros(1)]
    for series in filter(None, (getattr(settings, key) for key in GRID_SERIES)):
        file = SeriesFile(document.source(series), of_meters=series is settings.bus_loads)
        is_many = series is settings.bus_loads or series is settings.region_loads
        column = series.column or (file.columns[0] if is_many and not file.names else None)
        readings = file.read(column, series.name or (file.names[0] if is_many and file.names else None))
        spans.append(covered(readings, series, own))
        changes_s.append(np.diff(change_times(readings, own)))
    shapes = case.system.grid.elements.loads.shapes
    shapes = shapes if settings.load is None else ()
    step_s = _step_s(own, np.concatenate([*changes_s, *(np.diff(shape.end_s) for shape in shapes)]))
    start, run_end = own.times(np.array([0, own.end_s])).tz_localize(None)
    new_year = start.normalize().replace(month=1, day=1)
    if dated := [span for span in spans if span]:
        first_s = -step_s * max(-max(span[0] for span in dated) // step_s, 0)
        first, end = own.times(np.array([first_s, min(span[1] for span in dated)])).tz_localize(None)
        if end - first > pd.Timedelta(days=MOST_DAYS):  # the run's calendar year, or as near to it as the files reach
            first = max(first, min(new_year, end - pd.DateOffset(years=1), start))
            end = max(first + pd.DateOffset(years=1), run_end)
    elif any(shape.end_s[-1] > DAY_S + 1 for shape in shapes):
        first = new_year
        end = new_year + pd.DateOffset(years=1)
    else:
        first = start.normalize()
        end = first + pd.Timedelta(days=np.ceil(own.end_s / DAY_S))
    first, end = (each.tz_localize(own.start.tz, ambiguous=True, nonexistent="shift_forward") for each in (first, end))
    seconds = (end - first).total_seconds()
    step_s = max(step_s, _COARSE_S) if seconds > _FINE_DAYS * DAY_S else step_s
    return replace(own, start=first, step_s=step_s, steps=max(int(seconds // step_s), 0), period_steps=1)


def _step_s(own: Clock, intervals_s: Floats) -> float:
    """Short enough that no reading is averaged away, and a divisor of an hour."""
    run_s = min(own.step_s, 3600.0) if 3600 % min(own.step_s, 3600.0) == 0 else 60.0
    common_s = float(np.gcd.reduce(np.append(intervals_s, run_s).round().astype(np.int64)))
    return max(common_s, min(run_s, _COARSE_S))
