"""Connection agreements: the most that each station may import, by hour and month."""

import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from cosim.core.arrays import Floats, Ints
from cosim.core.faults import refusal
from cosim.inputs.tables.file import Column, TableFile
from cosim.inputs.tables.source import Source
from cosim.inputs.tables.table import Table
from cosim.inputs.tables.times import MONTHS

LIMIT = Column("limit_kw", "import_limit_kw max_import_kw connection_kw", {"limit_mw": 1000.0, "limit_w": 0.001})
COLUMNS = (
    Column("station", "station_id station_name"),
    Column("hour", "hour_beginning hour_starting hour_of_day"),
    Column("hour_ending", "he hour_end", check_slips=False),
    Column("month", "months"),
    LIMIT,
)
EVERY_MONTH = 0
_FAULTY = -1
_HOUR = re.compile(r"([0-9]{1,2})(?:[.,]0+|:00(?::00(?:\.0+)?)?)?\s*(?:([ap])\.?m\.?)?")


@dataclass(frozen=True)
class Agreements:
    """One entry per row of `table`."""

    table: Table
    month: Ints  # 1 to 12, or EVERY_MONTH
    hour: Ints  # 0 to 23, at its start
    limit_kw: Floats

    def by_month_and_hour(self, station: Ints, count: int) -> Floats:
        """(month, hour, station); inf where no row gives a limit. `station` is per row, and -1 skips the row."""
        used = (station >= 0) & (self.month != _FAULTY) & (self.hour != _FAULTY) & ~np.isnan(self.limit_kw)
        first_kw = pd.Series(self.limit_kw).groupby([station, self.month, self.hour]).transform("first").to_numpy()
        self.table.reject(
            used & (self.limit_kw != first_kw),
            lambda _: "an earlier row gives this station another limit for the same hour and month; keep one",
        )
        limits = np.full((12, 24, count), np.inf)
        always = used & (self.month == EVERY_MONTH)
        limits[:, self.hour[always], station[always]] = self.limit_kw[always]
        monthly = used & ~always
        limits[self.month[monthly] - 1, self.hour[monthly], station[monthly]] = self.limit_kw[monthly]
        return limits


def read_agreements(source: Source) -> Agreements:
    if source.timezone:
        raise refusal(source, "its hours are those of the run's clock; give the zone as time.timezone")
    file = TableFile(source, COLUMNS)
    file.require("station", "hour_ending" if "hour_ending" in file else "hour", "limit_kw")
    if "hour" in file and "hour_ending" in file:
        raise refusal(source, f"{file.header('hour')} and {file.header('hour_ending')} both give the hour; keep one")
    file.check_unused()
    table = file.read()
    if not len(table):
        raise refusal(source, "it has no rows; list the limits, or remove stations.limits")
    month = _parsed(table, "month", _month)
    table.reject_cells("month", month == _FAULTY, "but must be one month, as 1 to 12 or its English name, or empty")
    return Agreements(table, month, _hours(table), table.numbers("limit_kw", least=0))


def _hours(table: Table) -> Ints:
    if "hour_ending" in table:
        ending = _parsed(table, "hour_ending", _hour)
        table.reject_cells("hour_ending", ending < 1, "but must be one whole hour from 1 to 24, such as 8 or 08:00")
        return np.where(ending < 1, _FAULTY, ending - 1)
    hour = _parsed(table, "hour", _hour)
    table.reject_cells("hour", hour == _FAULTY, "but must be one whole hour, such as 8 or 08:00; give each its own row")
    mend = "if 1 means 00:00 to 01:00, call the column hour_ending"
    table.reject_cells("hour", hour == 24, f"but hours start from 0 to 23; {mend}")
    return np.where(hour == 24, _FAULTY, hour)


def _parsed(table: Table, name: str, parse: Callable[[str], int]) -> Ints:
    which, texts = pd.factorize(table.texts(name))
    return np.asarray(np.array([parse(text.lower()) for text in texts], np.int64)[which])


def _hour(text: str) -> int:
    if not (found := _HOUR.fullmatch(text)):
        return _FAULTY
    hour = int(found[1])
    if found[2]:
        return hour % 12 + 12 * (found[2] == "p") if 1 <= hour <= 12 else _FAULTY
    return hour if hour <= 24 else _FAULTY


def _month(text: str) -> int:
    if not text:
        return EVERY_MONTH
    if found := re.fullmatch(r"0?([1-9]|1[0-2])([.,]0+)?", text):
        return int(found[1])
    name = text.removesuffix(".")
    return next((at for at, full in enumerate(MONTHS, 1) if len(name) >= 3 and full.startswith(name)), _FAULTY)
