"""An OpenDSS model's own shapes, which have no dates, placed in the calendar."""

import numpy as np

from cosim.core.arrays import Floats
from cosim.core.clock import DAY_S, Clock
from grids.loads import LoadShape

RULE = "one of a day or less starts at each midnight, and a longer one on 1 January, by the local clock"
_LEAP_DAY = 60


def shape_per_step(shape: LoadShape, values: Floats, clock: Clock) -> Floats:
    """The mean over each step. A point holds for the interval that ends at it, and the shape repeats."""
    period_s = float(shape.end_s[-1])
    if period_s <= 0:
        return np.full(clock.steps, values[-1])
    elapsed_s = np.arange(clock.steps) * clock.step_s
    start_s = clock.time_of_day_s(elapsed_s)
    if period_s > DAY_S + 1:
        wall = clock.times(elapsed_s)
        day = np.asarray(wall.dayofyear)
        if abs(period_s - 365 * DAY_S) < DAY_S / 2:  # 29 February repeats the 28th
            day = day - (wall.is_leap_year & (day >= _LEAP_DAY))
        start_s = start_s + (day - 1) * DAY_S
    if shape.linear:
        return np.asarray(np.interp((start_s + clock.step_s / 2) % period_s, shape.end_s, values))
    edges_s = np.append(0, shape.end_s)
    area = np.append(0, (values * np.diff(edges_s)).cumsum())

    def area_until(time_s: Floats) -> Floats:
        rounds, within_s = np.divmod(time_s, period_s)
        return np.asarray(rounds * area[-1] + np.interp(within_s, edges_s, area))

    start_s = start_s % period_s
    return (area_until(start_s + clock.step_s) - area_until(start_s)) / clock.step_s
