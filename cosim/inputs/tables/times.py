"""Dates and times as people write them."""

import datetime
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from cosim.core.arrays import Flags, Floats
from cosim.core.clock import DAY_S
from cosim.inputs.tables.numbers import BLANKS, FULL_WIDTH
from cosim.inputs.tables.timezones import ZONE_HOURS

MONTHS = (
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
)
_CLOCK = re.compile(
    r"(?:^|(?<=[\st_,]))(\d{1,2})(?:[:h](\d\d)(?::(\d\d(?:[.,]\d+)?))?|(?=\s*[ap]\.?m))\s*(?:([ap])\.?m\.?)?"
    r"\s*([a-z]{1,4})?\s*(?:([-+])(\d\d?):?(\d\d)?)?$"
)
_YEAR_FIRST = re.compile(r"(\d{4})\s*[-/.年]\s*(\d\d?)\s*[-/.月]\s*(\d\d?)日?|(\d{4})(\d\d)(\d\d)")
_YEAR_LAST = re.compile(r"(\d\d?)([-/.])\s?(\d\d?)\2\s?(\d{4}|\d\d)")
_COMPACT = re.compile(r"((?:19|20)\d{6})[t :]?(\d\d)(\d\d)(\d\d)?(z?)")
_DATE_AND_HOUR = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])([01]\d|2[0-4])")
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s*")
_REPEAT_MARK = re.compile(r"(?<=:\d\d) ?(dst|\*)$")  # the order of the rows tells the two passes apart
_INTERVAL = re.compile(r"(.*\d.*?)(?:\s+(?:-|to|bis)\s+|\s*[\u2013\u2014~]\s*|(?<=[\dZ])/(?=\d{4}-\d\d-\d\dT))(\d.*)")
_TIGHT_INTERVAL = re.compile(r"(.*\d:\d\d)-(\d\d?:\d\d(?::\d\d)?)")  # or a time and its offset from UTC
_EPOCH = datetime.date(1970, 1, 1)


@dataclass(frozen=True)
class Stamps:
    """Readings of a clock. One without a date is a time of day, counted here from the start of 1970."""

    wall: NDArray[np.datetime64]  # microseconds; NaT if blank or bad
    offset_s: Floats  # ahead of UTC; NaN where the cell does not say
    dateless: Flags
    bad: Flags
    second_pass: Flags | None = None  # through the hour that clocks repeat, where the file flags it

    def take(self, rows: np.ndarray) -> "Stamps":
        second_pass = None if self.second_pass is None else self.second_pass[rows]
        return Stamps(self.wall[rows], self.offset_s[rows], self.dateless[rows], self.bad[rows], second_pass)


def is_time(text: str) -> bool:
    """Whether a cell can be read as a date, a time of day or an interval."""
    if len(text) > 80 or not re.search(r"\d", text):
        return False
    interval = _INTERVAL.fullmatch(text)
    try:
        _parse(_tidy(interval[1] if interval else text), _any_order)
    except _Unreadable:
        return False
    return True


def split_intervals(cells: pa.Array, *, known: bool = False) -> tuple[pa.Array, pa.Array | None]:
    """The starts and ends of cells written "start - end". Other columns come back whole, unless `known` to be such."""
    if not pa.types.is_string(cells.type) or not (
        known or _are_intervals(cells[:200].drop_null().unique().to_pylist())
    ):
        return cells, None
    coded = cells.fill_null("").dictionary_encode()
    texts = [text[:100] for text in coded.dictionary.to_pylist()]
    found = [_INTERVAL.fullmatch(text) or _TIGHT_INTERVAL.fullmatch(text) for text in texts]
    starts = [match[1] if match else text for match, text in zip(found, texts, strict=True)]
    ends = [match[2] if match else "" for match in found]
    return pa.array(starts, pa.string()).take(coded.indices), pa.array(ends, pa.string()).take(coded.indices)


def _are_intervals(texts: list[str]) -> bool:
    texts = [text for text in texts if len(text) <= 100]
    if any(map(_INTERVAL.fullmatch, texts)):
        return True
    tight = [match for match in map(_TIGHT_INTERVAL.fullmatch, texts) if match]
    ends = {match[2] for match in tight}
    return len(ends) > 2 or (len(ends) == len(tight) > 0 and all(len(match[1]) <= 8 for match in tight))


def _any_order(text: str) -> bool:
    return True in date_orders([text])


def _tidy(text: str) -> str:
    text = " ".join(text.translate(FULL_WIDTH).lower().split())
    return _REPEAT_MARK.sub("", text.replace("(", "").replace(")", ""))


def parse_times(cells: pa.Array, day_first: Callable[[str], bool] | None) -> Stamps:
    """`day_first` is asked, with an example, only if some date could be read either way. None takes either."""
    day_first = day_first or _any_order
    if pa.types.is_string(cells.type):
        try:
            cells = pc.if_else(pc.equal(cells, ""), None, cells).cast(pa.timestamp("us"))
        except pa.ArrowInvalid:
            return _parse_texts(cells, day_first)
    if not pa.types.is_timestamp(cells.type):
        return _parse_texts(cells.cast(pa.string()), day_first)
    utc, wall = (
        array.cast(pa.timestamp("us"), safe=False).to_numpy(zero_copy_only=False)
        for array in (cells, pc.local_timestamp(cells) if cells.type.tz else cells)
    )
    offset = (wall - utc) / np.timedelta64(1, "s") if cells.type.tz else np.full(len(wall), np.nan)
    return Stamps(wall, offset, np.zeros(len(wall), bool), np.zeros(len(wall), bool))


def date_orders(texts: Iterable[str]) -> set[bool]:
    """True if some date can only be day first, False if some can only be month first."""
    orders = set()
    for text in texts:
        if found := _YEAR_LAST.match(_WEEKDAY.sub("", text.strip().lower())):
            first = int(found[1])
            second = int(found[3])
            if first > 12 >= second or second > 12 >= first:
                orders.add(first > 12)
    return orders


def _parse_texts(cells: pa.Array, day_first: Callable[[str], bool]) -> Stamps:
    coded = cells.fill_null("").dictionary_encode()
    rows = []
    for text in _with_minutes([_tidy(text) for text in coded.dictionary.to_pylist()]):
        try:
            rows.append((np.nan, np.nan, 0, 0) if text in BLANKS else (*_parse(text, day_first), 0))
        except _Unreadable:
            rows.append((np.nan, np.nan, 0, 1))
    seconds, offset, dateless, bad = np.array(rows, dtype=float).reshape(-1, 4)[coded.indices.to_numpy()].T
    wall = np.round(np.nan_to_num(seconds) * 1e6).astype(np.int64).astype("datetime64[us]")
    wall[np.isnan(seconds)] = np.datetime64("NaT")
    return Stamps(wall, offset, dateless > 0, bad > 0)


def _with_minutes(texts: list[str]) -> list[str]:
    """Ten digits are YYYYMMDDHH if most in the column can be. Few Unix times can, and none before 2030."""
    digits = {text for text in texts if len(text) == 10 and text.isdigit()}
    if 2 * sum(bool(_DATE_AND_HOUR.fullmatch(text)) for text in digits) <= len(digits):
        return texts
    return [f"{text}00" if text in digits else text for text in texts]


def with_colon(cells: pa.Array) -> pa.Array:
    """0830 and 830 as 08:30. Other cells stay."""
    texts = cells.cast(pa.string())
    clocks = pc.replace_substring_regex(pc.utf8_lpad(texts, 4, "0"), r"^(\d\d)(\d\d)$", r"\1:\2")
    return pc.if_else(pc.match_substring_regex(texts, r"^\d{1,4}$"), clocks, texts)


class _Unreadable(Exception):
    pass


def _parse(text: str, day_first: Callable[[str], bool]) -> tuple[float, float, bool]:
    """Seconds on the clock since 1970, the offset from UTC, and whether there is no date."""
    if compact := _COMPACT.fullmatch(text):
        text = f"{compact[1]} {compact[2]}:{compact[3]}:{compact[4] or '00'}{compact[5]}"
    elif re.fullmatch(r"\d{9,10}(\.\d+)?|\d{13}", text):  # Unix time, in seconds or milliseconds
        return float(text) / (1000 if text.isdigit() and len(text) == 13 else 1), 0.0, False
    elif re.fullmatch(r"[3-5]\d{4}([.,]\d+)?", text):  # a spreadsheet's day number
        return round((float(text.replace(",", ".")) - 25569) * DAY_S), np.nan, False
    seconds = 0.0
    offset = np.nan
    if clock := _CLOCK.search(text):
        seconds, offset = _time_of_day(clock)
        text = re.sub(r"((?<=\d)t| at|[ ,_])+$", "", text[: clock.start()])
        if not text:
            return seconds, offset, True
    return (_date(_WEEKDAY.sub("", text), day_first) - _EPOCH).days * DAY_S + seconds, offset, False


def _time_of_day(clock: re.Match[str]) -> tuple[float, float]:
    hours, minutes, seconds = (float((part or "0").replace(",", ".")) for part in clock.group(1, 2, 3))
    half, zone, sign, zone_hours, zone_minutes = clock.group(4, 5, 6, 7, 8)
    if minutes > 59 or seconds >= 61 or hours > (12 if half else 24) or (zone and zone not in ZONE_HOURS):
        raise _Unreadable
    if half:
        hours = hours % 12 + 12 * (half == "p")
    offset = 3600.0 * ZONE_HOURS[zone] if zone else np.nan
    if sign:
        offset = int(f"{sign}1") * (3600.0 * int(zone_hours) + 60 * int(zone_minutes or 0))
    return 3600 * hours + 60 * minutes + seconds, offset


def _date(text: str, day_first: Callable[[str], bool]) -> datetime.date:
    if found := _YEAR_FIRST.fullmatch(text):
        year, month, day = (int(part) for part in found.groups() if part)
    elif found := _YEAR_LAST.fullmatch(text):
        month = int(found[1])
        day = int(found[3])
        year = int(found[4])
        if month != day and day_first(text):
            month, day = day, month
    else:
        words = re.findall(r"[a-z]{3,}", text)
        numbers = re.findall(r"\d+", text)
        months = [k for k, name in enumerate(MONTHS, 1) if len(words) == 1 and name.startswith(words[0])]
        if len(months) != 1 or len(numbers) != 2:
            raise _Unreadable
        month = months[0]
        (day, year) = map(int, numbers[::-1] if len(numbers[0]) == 4 else numbers)
    try:
        return datetime.date(year if year > 99 else year + (2000 if year < 69 else 1900), month, day)
    except (ValueError, OverflowError):
        raise _Unreadable from None
