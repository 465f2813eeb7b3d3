"""Arithmetic on the stamps of a table's rows."""

from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from cosim.core.arrays import Flags, Floats
from cosim.inputs.tables.times import Stamps

_SECOND = np.timedelta64(1, "s")
_HOUR = np.timedelta64(1, "h")
_DAY = np.timedelta64(1, "D")


def plain_stamps(wall: NDArray[np.datetime64], *, dateless: bool) -> Stamps:
    return Stamps(wall, np.full(len(wall), np.nan), np.full(len(wall), dateless), np.zeros(len(wall), bool))


def duration(seconds: Floats) -> NDArray[np.timedelta64]:
    usable = np.abs(seconds) < 1e10
    exact = np.round(np.where(usable, seconds, 0) * 1e6).astype("timedelta64[us]")
    return np.where(usable, exact, np.timedelta64("NaT", "us"))


def with_offset(stamps: Stamps, offset_s: float | Floats | None) -> Stamps:
    if offset_s is None:
        return stamps
    return replace(stamps, offset_s=np.where(np.isnan(stamps.offset_s), offset_s, stamps.offset_s))


def closed_ends(starts: Stamps, ends: Stamps) -> Stamps:
    """Ends with their dates. One that names its last minute or second, such as 08:59, is moved on to 09:00."""
    midnight = starts.wall.astype("datetime64[D]") - np.datetime64(0, "D")
    wall = np.where(ends.dateless, ends.wall + midnight, ends.wall)
    wall = np.where(ends.dateless & (wall <= starts.wall), wall + _DAY, wall)
    short_s = -((wall - starts.wall) / _SECOND) % 300
    wall = wall + duration(np.where(np.isin(short_s, (1, 60)) & (wall - starts.wall > 200 * _SECOND), short_s, 0))
    whole_days = all((each == each.astype("datetime64[D]")).all() for each in (starts.wall, wall))
    names_last_day = (wall == starts.wall).any() or (
        np.isin(wall + _DAY, starts.wall).any() and not np.isin(wall, starts.wall).any()
    )
    if whole_days and names_last_day:
        wall = wall + _DAY
    return replace(ends, wall=wall, dateless=starts.dateless)


def in_half_of_day(stamps: Stamps, morning: Flags, afternoon: Flags) -> Stamps:
    """Readings of a 12-hour clock, on the 24-hour one."""
    hour = np.floor(_hour_of_day(stamps))
    shift = 12.0 * (afternoon & (hour >= 1) & (hour < 12)) - 12.0 * (morning & (hour == 12))
    return replace(stamps, wall=stamps.wall + duration(3600 * shift))


def with_closing_midnights(ends: Stamps) -> Stamps:
    """Where each date's intervals end at ... 22:00, 23:00, 00:00, that midnight is the next day's."""
    hour = _hour_of_day(ends)
    midnight = hour == 0
    before = pd.Series(np.where(midnight, np.datetime64("NaT", "us"), ends.wall)).ffill().to_numpy()
    closes = (before - ends.wall) / _HOUR == np.nanmax(hour, initial=0)
    if ends.dateless.any() or np.nanmax(hour, initial=0) < 18 or not closes[midnight].all():
        return ends
    return replace(ends, wall=np.where(midnight, ends.wall + _DAY, ends.wall))


def _hour_of_day(stamps: Stamps) -> Floats:
    return np.asarray((stamps.wall - stamps.wall.astype("datetime64[D]")) / _HOUR)
