"""The numbers that make up a time, each in a column of its own."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from cosim.core.arrays import Flags, Floats
from cosim.inputs.tables.table import Table
from cosim.inputs.tables.times import MONTHS

TYPICAL_YEAR = 2000  # stands in for a table that has no year; a leap year, so that every date is in it
HHMM_HINT = "if it is HHMM, write it with four digits or a colon, as 0830 or 08:30"
_RANGES = {
    "year": (0, 2200),
    "month": (1, 12),
    "day": (1, 31),
    "day_of_year": (1, 366),
    "hour": (0, 25),
    "hour_ending": (0, 25),
    "minute": (0, np.inf),
    "second": (0, 60),
    "interval": (1, 300),
}
_MARKED_HOUR = re.compile(r"(?:he?|hour) ?(\d\d?)|(\d\d?) ?(?:[x*ab]|h|dst)|(\d\d?)\s*[-\u2013]\s*\d\d?")


def number_in(text: str) -> float:
    """A month by its name, or an hour as operators mark it: HE02, 02X, or 01-02 for the hour from 1."""
    if found := _MARKED_HOUR.fullmatch(text):
        return float(found[1] or found[2] or found[3])
    months = [number for number, name in enumerate(MONTHS, 1) if len(text) > 2 and name.startswith(text)]
    return float(months[0] if months else text if re.fullmatch(r"\d{1,4}(\.0*)?", text) else np.nan)


def time_part(table: Table, role: str, strict: bool) -> Floats:
    """One of the numbers that make up a time, with NaN for a bad one."""
    values, bad = table.raw_numbers(role)
    if bad.any():
        coded = pc.utf8_lower(table.cells[role].cast(pa.string())).fill_null("").dictionary_encode()
        worded = np.array([number_in(text) for text in coded.dictionary.to_pylist()])
        values = np.where(bad, worded[coded.indices.to_numpy()], values)
    if role in ("minute", "second") and ("hour" in table or "hour_ending" in table):
        values = np.where(np.isnan(values) & ~bad, 0, values)
    least, most = _RANGES[role]
    wrong: Flags = ~((values >= least) & (values <= most))
    if strict:
        limits = f"from {least} to {most}" if np.isfinite(most) else f"of at least {least}"
        mend = f"; {HHMM_HINT}" if role.startswith("hour") and (values >= 100).any() else ""
        table.reject_cells(role, wrong, f"but must be a number {limits}{mend}")
    return np.where(wrong, np.nan, values)


def hours_covered(table: Table) -> Floats:
    """From a row's `hour` to its `end_hour`, or across an hour written 7-9. NaN where it has neither."""
    if "end_hour" in table:
        last = table.numbers("end_hour", np.nan, least=0, most=24)
    else:
        texts, rows = np.unique(table.texts("hour"), return_inverse=True)
        ranges = [re.fullmatch(r"\d\d?\s*[-\u2013]\s*(\d\d?)", text) for text in texts]
        last = np.array([float(found[1]) if found else np.nan for found in ranges])[rows]
    hours = last - time_part(table, "hour", False)
    return np.where(hours < 0, hours + 24, np.where(hours == 0, 1, hours))


def dates_from_parts(table: Table, strict: bool, *, leap: bool) -> NDArray[np.datetime64]:
    """From a month and day, or a day of the year. `leap` says that a table without years has 366 days."""
    year = time_part(table, "year", strict) if "year" in table else np.full(len(table), TYPICAL_YEAR)
    year = np.where(year > 99, year, year + np.where(year < 69, 2000, 1900))
    by_month = "month" in table
    month = time_part(table, "month", strict) if by_month else np.ones(len(table))
    day = time_part(table, "day" if by_month else "day_of_year", strict)
    if "year" not in table and not by_month and not leap:
        day = day + (day > 59)  # past the stand-in year's 29 February
    known = np.isfinite(year + month + day)
    months = np.nan_to_num(12 * (year - 1970) + month - 1).astype(np.int64).astype("datetime64[M]")
    days = months.astype("datetime64[D]") + np.nan_to_num(day - 1).astype("timedelta64[D]")
    unit = "datetime64[M]" if by_month else "datetime64[Y]"
    exists = days.astype(unit) == months.astype(unit)
    if strict:
        table.reject(known & ~exists, lambda _: "there is no such date")
    return np.where(known & exists, days, np.datetime64("NaT", "D"))
