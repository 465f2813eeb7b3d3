"""Apply what a file says of its clock: its zone, a local time beside UTC, or a flag for the repeated hour."""

from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from cosim.core.faults import listing, refusal
from cosim.inputs.tables.source import Source
from cosim.inputs.tables.table import Table
from cosim.inputs.tables.times import Stamps
from cosim.inputs.tables.timezones import UTC, fixed_offset_s, is_abbreviation


def in_stated_zone(source: Source, zones: list[str], implied: str | None, *, quietly: bool) -> Source:
    """The user's timezone counts first, then the `zones` that the file states, then the one its publisher implies."""
    if source.timezone:
        if zones and zones != [source.timezone]:
            source.note(f"it states {listing(zones)}, but is read in the timezone given, {source.timezone}")
        return source
    if len(zones) > 1:
        mend = f'name the file as {{ path = "...", timezone = "{zones[0]}" }} with the right one'
        raise refusal(source, f"it states more than one time zone ({listing(zones)}); {mend}")
    if not zones:
        return replace(source, timezone=implied)
    if is_abbreviation(zones[0]):
        return replace(source, zone_abbreviation=zones[0])
    if zones[0] != UTC and not quietly:
        how = "with summer time" if fixed_offset_s(zones[0]) is None else "all year"
        source.note(f"its times are read as {zones[0]}, {how}; give the file a timezone if they are not")
    return replace(source, timezone=zones[0])


def on_local_clock(stamps: Stamps, local: NDArray[np.datetime64]) -> Stamps:
    """The same moments as `stamps` in UTC, as the `local` clock showed them."""
    ahead_s = (local - stamps.wall) / np.timedelta64(1, "s")
    fits = (np.abs(ahead_s) <= 14 * 3600) & (ahead_s % 900 == 0) & (stamps.offset_s == 0)
    return replace(stamps, wall=np.where(fits, local, stamps.wall), offset_s=np.where(fits, ahead_s, stamps.offset_s))


def with_flagged_passes(table: Table, stamps: Stamps) -> Stamps:
    flag = next((role for role in ("repeated_hour", "summer_time") if role in table), None)
    if flag is None or not (flagged := table.flags(flag, False)).any():
        return stamps
    marked = pd.Series(stamps.wall[flagged]).dropna()
    by_day = marked.groupby(marked.dt.normalize())
    # A "DST flag" marks the repeated hour at ERCOT, and the whole of summer elsewhere.
    summer = flag == "summer_time" or bool((by_day.max() - by_day.min() >= pd.Timedelta(hours=1)).any())
    return replace(stamps, second_pass=~flagged if summer else flagged)
