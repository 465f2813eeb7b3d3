"""Time zones as files state them: in a header, a cell or the lines above the table."""

import datetime
import re
import zoneinfo
from dataclasses import replace
from functools import cache

import pandas as pd

from cosim.core.faults import refusal
from cosim.inputs.tables.source import Source

UTC = "UTC"
STANDARD = "LST"  # local standard time, wherever the case is
ZONE_HOURS: dict[str, float] = {
    **dict.fromkeys(("z", "utc", "gmt", "wet"), 0),
    **dict.fromkeys(("cet", "mez", "west"), 1),
    **dict.fromkeys(("cest", "mesz", "eet"), 2),
    **dict.fromkeys(("jst", "kst"), 9),
    **dict.fromkeys(("est", "cdt"), -5),
    **dict.fromkeys(("mst", "pdt"), -7),
    **dict.fromkeys(("eest", "msk"), 3),
    "aest": 10,
    "aedt": 11,
    "edt": -4,
    "mdt": -6,
    "pst": -8,
    "hst": -10,
}
# Names that cover a whole year, summer time included. The IANA database also reads CET, EET and WET so.
_PREVAILING = {
    "Europe/Brussels": "cet/cest mez/mesz cet mez",
    "Europe/Athens": "eet/eest eet",
    "Europe/Lisbon": "wet/west wet",
    "Europe/London": "gmt/bst",
    "America/New_York": "est/edt ept et eastern",
    "America/Chicago": "cst/cdt cpt ct central",
    "America/Denver": "mst/mdt mpt mt mountain",
    "America/Los_Angeles": "pst/pdt ppt pt pacific",
    "Australia/Sydney": "aest/aedt",
}
_NAMED = {name: zone for zone, names in _PREVAILING.items() for name in names.split()}
_SPELT_OUT = re.compile(r"\b(eastern|central|mountain|pacific|local) (standard|daylight|prevailing)( time)?", re.I)
_LONG_NAMES = {
    "(coordinated )?universal time( coordinated)?|greenwich mean time|(?<=[(\\[])ut(?=[)\\]])": "UTC",
    "central european summer time": "CEST",
    "central european standard time": "UTC+1",
    "central european time": "CET",
    "eastern european time": "EET",
    "western european time": "WET",
    "british summer time": "UTC+1",
    "uk time": "GMT/BST",
    "australian eastern standard time": "AEST",
    "(?<=utc) ?minus ?": "-",
    "(?<=utc) ?plus ?": "+",
    r"\b(not|non)[- ](in )?(utc|gmt)\b": "",
}
_JOINED_UTC = re.compile(r"(?<=time|date|hour)(?=utc|gmt)|(?<=stamp)(?=utc|gmt)|(?<=utc|gmt)(?=time|date|hour)", re.I)
# Windows shows a zone's winter offset before its name, though the zone follows summer time.
_WINDOWS = re.compile(r"\((?:utc|gmt)[-+\d:]*\) ?([a-z][a-z ]*?)(?: time)? ?(?:[,(].*)?$", re.I)
_CONTINENTS = ("Africa/", "America/", "Asia/", "Australia/", "Europe/", "Pacific/")
_CITY = re.compile(r"[(\[]([a-z ]+?)(?: local)? time[)\]]", re.I)
_US_TIME = re.compile(r"\b(eastern|central|mountain|pacific)( standard| daylight| prevailing)? time\b", re.I)
_PAIRS = "|".join(name.replace("/", r"(?: ?\(utc[^)]*\))?[ /]+") for name in _NAMED if "/" in name)
_PAIR = re.compile(rf"\b({_PAIRS})\b( ?\(utc[^)]*\))?", re.I)
_IANA = re.compile(r"\b[A-Z][A-Za-z]+(/[A-Z][A-Za-z_]+(-[A-Za-z]+)*([-+]\d+)?){1,2}")
_OFFSET = re.compile(r"(?:\b(?:utc|gmt) ?|^|(?<=\())([-+]) ?(\d\d?)(?::?(\d\d)|(\.\d+))?(?![\d:])", re.I)
_UTC = re.compile(r"\b(utc|gmt|zulu)\b", re.I)
_LAST_WORD = re.compile(r"\b([a-z]+)(?: time)?[)\]. ]*$|(?<=[(\[])([a-z]+)(?=[)\]])", re.I)
_LABEL = re.compile(
    r"time ?zone|utc offset|\btz\b|\b(times|time ?stamps?|hours|time|dates)( are| is)?( given)? in\b|all times"
)
# In the header of a value, CT may be Connecticut, Pacific a region and (VAT) a tax, so only plain statements count.
_BESIDE_A_VALUE = re.compile(
    r"(?<![A-Za-z])((?i:utc|gmt)( ?[-+\u2212] ?\d[\d:.]*)?|CET/CEST|CES?T|EES?T|AE[SD]T|JST|[ECMP][SD]T|[ECM]PT"
    r"|(?i:(eastern|central|mountain|pacific)( european)?( standard| daylight| prevailing)? time)"
    rf"|({'|'.join(_CONTINENTS)})[A-Z][\w/]+)(?![A-Za-z])"
)
_ABOUT_THE_FILE = re.compile(r"generat|creat|export|download|updat|print|retriev|publish|issued")


def offset_zone(hours: float) -> str:
    """The name of a zone that is always this far ahead of UTC."""
    minutes = round(abs(hours) * 60)
    return f"UTC{'-' if hours < 0 else '+'}{minutes // 60:02}:{minutes % 60:02}" if minutes else UTC


def fixed_offset_s(zone: str | None) -> float | None:
    """None for a zone whose clocks may change."""
    if found := re.fullmatch(r"UTC(?:([-+])(\d\d):(\d\d))?", zone or ""):
        return int(f"{found[1]}1") * (3600.0 * int(found[2]) + 60 * int(found[3])) if found[1] else 0.0
    return None


def is_abbreviation(zone: str) -> bool:
    """Whether only the case's own zone can tell what this stands for, as with CST and IST."""
    return zone != UTC and zone.isalpha()


def split_zone(text: str) -> tuple[str, str | None]:
    """The text without the zone that it names, and that zone."""
    text = text[:300].replace("\u2212", "-")
    for found in _IANA.finditer(text):
        if _exists(found[0]):
            return text.replace(found[0], " "), found[0]
    text = _JOINED_UTC.sub(" ", re.sub(r"(?<=[a-z])(?=[A-Z]{2})|(?<=UTC)(?=[A-Z][a-z])|_", " ", text))
    text = _shortened(text)
    for place in (_WINDOWS.search(text), _CITY.search(text)):
        if place and (zone := _NAMED.get(place[1].lower()) or _cities().get(place[1].lower())):
            return text.replace(place[0], " "), zone
    text = _SPELT_OUT.sub(lambda words: f"{words[1][0]}{words[2][0]}T".upper(), text)
    if pair := _PAIR.search(text):
        return text.replace(pair[0], " "), _NAMED[re.split(r"\W", pair[0].lower())[0] + "/" + _last(pair[1])]
    if (offset := _OFFSET.search(text)) and int(offset[2]) <= 14:
        hours = int(offset[2]) + int(offset[3] or 0) / 60 + float(offset[4] or 0)
        return text.replace(offset[0], " "), offset_zone(-hours if offset[1] == "-" else hours)
    if _UTC.search(text):
        return _UTC.sub(" ", text), UTC
    for found in _LAST_WORD.finditer(text):
        if zone := _abbreviated(found[1] or found[2], bracketed=text[: found.start()].endswith(("(", "["))):
            return text[: found.start()] + text[found.end() :], zone
    return text, None


def split_value_zone(header: str) -> tuple[str, str | None]:
    """The header of a column of values without the zone that it names, and that zone."""
    found = _BESIDE_A_VALUE.search(header[:300])
    if not found or not (zone := split_zone(header[:300] if _PAIR.search(header[:300]) else found[0])[1]):
        return header, None
    rest = re.sub(r"[(\[][\s,;/]*[)\]]|[\s,;]+(?=[)\]])|(?<=[(\[])[\s,;]+", "", _BESIDE_A_VALUE.sub("", header))
    return rest.strip(" _,;"), zone


def zone_in_cell(text: str) -> str | None:
    """A cell that holds nothing but a zone, which may be a number of hours."""
    text = text.strip()
    return split_zone(f"+{text}" if text[:1].isdigit() else text)[1]


def zones_above(rows: list[list[str]], header: str) -> list[str]:
    """The zones that the lines above a table give for its times, or for the column called `header`."""
    lines = [", ".join(cell.strip() for cell in cells if cell.strip())[:2000] for cells in rows]
    for line in lines:
        if (own := re.search(rf"\b{re.escape(header)} in ([^,]+)", line)) and (zone := split_zone(own[1])[1]):
            return [zone]
    zones = [_zone_in_row(cells, below) for cells, below in zip(rows, [*rows[1:], []], strict=False)]
    zones = [zone or _zone_in_line(line) for zone, line in zip(zones, lines, strict=True)]
    return list(dict.fromkeys(zone for zone in zones if zone))


def in_zone_of(source: Source, case_zone: datetime.tzinfo | None) -> Source:
    """The source with its abbreviation settled by the case's zone. A case without one keeps the file's clock."""
    if source.timezone or not source.zone_abbreviation or case_zone is None:
        return source
    for month in (1, 7):
        moment = pd.Timestamp(2024, month, 15).tz_localize(case_zone)
        standard = source.zone_abbreviation == STANDARD and not moment.dst()
        if standard or moment.tzname() == source.zone_abbreviation:
            zone = offset_zone(moment.utcoffset().total_seconds() / 3600)
            source.note(f"{source.zone_abbreviation} is read as {zone} all year; give the file a timezone if it is not")
            return replace(source, timezone=zone)
    mend = 'name the file as { path = "...", timezone = "America/Chicago" } with its zone, or an offset such as "UTC-6"'
    raise refusal(source, f"its times are in {source.zone_abbreviation}, which does not name one zone; {mend}")


def _shortened(text: str) -> str:
    for name, short in _LONG_NAMES.items():
        text = re.sub(name, short, text, flags=re.I)
    return text


@cache
def _cities() -> dict[str, str]:
    zones = sorted(zone for zone in zoneinfo.available_timezones() if zone.startswith(_CONTINENTS))
    return {zone.rsplit("/", 1)[1].replace("_", " ").lower(): zone for zone in zones}


def _last(pair: str) -> str:
    return str(re.findall("[a-z]+", pair.lower())[-1])


def _abbreviated(word: str, *, bracketed: bool) -> str | None:
    key = word.lower()
    if key in _NAMED:
        return _NAMED[key]
    if key in ZONE_HOURS and key != "west":
        return offset_zone(ZONE_HOURS[key])
    if key in ("cst", "ist", "bst", "lst") or (bracketed and re.fullmatch("[A-Z]{2,3}T", word)):
        return word.upper()
    return None


def _zone_in_row(cells: list[str], below: list[str]) -> str | None:
    """A cell called "Time Zone", with its value beside it or under it."""
    for at, cell in enumerate(cells):
        if re.fullmatch(r"\W*(time.?zone|tz|utc.?offset)\W*", cell, re.I):
            values = [*cells[at + 1 : at + 2], *below[at : at + 1]]
            return next((zone for value in values if (zone := zone_in_cell(value))), None)
    return None


def _zone_in_line(line: str) -> str | None:
    if label := _LABEL.search(line.lower()):
        value = line[label.end() :].lstrip(" :=,\t").split(",")[0].removeprefix("are ")
        is_setting = re.match(r"(time ?zone|tz) ?[:=]", line[label.start() :], re.I)
        return zone_in_cell(value) or (_named_place(value) if is_setting else None)
    if _ABOUT_THE_FILE.search(line.lower()) and re.search(r"\d:\d\d", line):
        return None
    bracketed = [text for text in re.findall(r"\(([^)]+)\)", line) if text.isupper() or re.search("/|[Tt]ime", text)]
    zones = [zone for text in bracketed if len(text) > 2 and (zone := split_zone(text)[1])]
    if zones:
        return zones[0]
    short = _shortened(line)
    if spelt_out := _US_TIME.search(short) or re.search(r"\bin (CES?T|EET|WET|AEST|[ECMP][SDP]T)\b", short):
        return split_zone(spelt_out[0])[1]
    return split_zone(line)[1] if _UTC.search(short) else None


def _named_place(value: str) -> str | None:
    """A city's zone. Any other name is kept as an abbreviation, so that it is refused and not passed over."""
    name = value.strip().lower().removesuffix(" time")
    if re.match(r"local|none|n/?a\b|unknown", name):
        return None
    return _cities().get(name) or re.sub(r"[\W\d_]", "", value) or None


@cache
def _exists(name: str) -> bool:
    try:
        zoneinfo.ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        return False
    return True
