"""The days on which the base load leaves the stations the least room."""

import datetime

import numpy as np
import pandas as pd

from cosim.core.arrays import Floats, Ints
from cosim.core.system import System
from cosim.inputs.case.load_record import LoadRecord

_TRIED_WITH_CONTROLS = 12  # of the heaviest days, where each flow is dear


def hardest_days(system: System, record: LoadRecord, most_kw: Floats, count: int) -> list[datetime.date | None]:
    """In turn, those with the least room over a run's hours, and with the least in one hour. None is the case's own.

    Room is the share of `most_kw` that the stations could draw together. Of days that are alike, one is taken.
    """
    days, steps = _runs_within(record, system)
    if len(days) <= 1:
        return [None]
    base = record.base_load
    elements = system.grid.elements
    region = elements.buses.region
    is_near = np.isin(region[elements.loads.bus], region[system.grid.connections.bus])
    per_factor_kw = base.curve_kw(is_near)
    load_kw = (base.factors @ per_factor_kw)[steps]
    alike: dict[bytes, int] = {}
    for day in _in_turn(-load_kw.sum(axis=1), -load_kw.max(axis=1)):
        alike.setdefault(base.factors[steps[day]][:, per_factor_kw != 0].round(9).tobytes(), day)
    tried = list(alike.values())
    if system.grid.network.initial_state is not None:
        tried = tried[: max(_TRIED_WITH_CONTROLS, count)]
    hours = np.array_split(np.arange(steps.shape[1]), min(int(np.ceil(system.clock.end_s / 3600)), steps.shape[1]))
    heaviest = [[steps[day, hour[load_kw[day, hour].argmax()]] for hour in hours] for day in tried]
    room_kw = np.array([_room_kw(system, record, np.array(own), most_kw) for own in heaviest]).round(1)
    order = _in_turn(room_kw.sum(axis=1), room_kw.min(axis=1))
    return [pd.Timestamp(days[tried[at]]).date() for at in order[:count]]


def _runs_within(record: LoadRecord, system: System) -> tuple[pd.DatetimeIndex, Ints]:
    """The days on which a whole run fits into the record, and its (day, step) there."""
    times = record.times
    start = system.clock.start.tz_localize(None)
    length = int(np.ceil(system.clock.end_s / record.clock.step_s))
    days = times.normalize().unique()
    starts = days + (start - start.normalize())
    first = times.searchsorted(starts)
    fits = (starts >= times[0]) & (first + length <= len(times))
    return days[fits], first[fits, None] + np.arange(length)


def _in_turn(first: Floats, second: Floats) -> list[int]:
    """Positions, each once: the lowest of the first, the lowest of the second, and so on."""
    orders = [np.argsort(values, kind="stable") for values in (first, second)]
    return list(dict.fromkeys(np.column_stack(orders).ravel().tolist()))


def _room_kw(system: System, record: LoadRecord, steps: Ints, most_kw: Floats) -> Floats:
    capacity = system.grid.capacity(record.base_load.load_kva(steps), np.ones(system.grid.elements.ratings))
    wanted_kw = np.minimum(most_kw, system.grid.connections.max_kw)
    return np.asarray(capacity.without_help().fitted(np.tile(wanted_kw, (len(steps), 1))).sum(axis=1))
