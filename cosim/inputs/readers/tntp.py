"""The TNTP formats of Transportation Networks for Research: links, nodes and trip tables."""

import re

import numpy as np

from cosim.core.arrays import Floats, Labels
from cosim.core.faults import refusal
from cosim.inputs.geo import KM_PER_UNIT
from cosim.inputs.readers.positions import POSITION
from cosim.inputs.readers.road_graph import MINUTES_PER_UNIT, NodeList, RoadGraph, RoadUnits
from cosim.inputs.tables.header import header_key
from cosim.inputs.tables.source import Source

MAX_MB = 200
_TAGS = ("FIRST THRU NODE", "NUMBER OF LINKS", "TOTAL OD FLOW")  # those whose values are used
_TAG_VALUE = re.compile(r"(-?(?:[1-9]\d{0,2}(?:,\d{3})+|\d+)(?:\.\d*)?(?:[eE][-+]?\d+)?)(?![,\s]*\d)(?:[\s;,(#%].*)?")
Lines = list[tuple[int, str]]


def is_tntp(source: Source) -> bool:
    return source.suffix == ".tntp" or b"<NUMBER OF " in source.head(200).replace(b"\0", b"").upper()


def kind(source: Source) -> str:
    """Which of "roads", "counts" and "nodes" a TNTP file holds."""
    tags, lines, _ = _read(source)
    if any(line.lower().startswith("origin") for _, line in lines[:5]):
        return "counts"
    return (
        "roads" if "NUMBER OF LINKS" in tags or (lines and len(lines[-1][1].replace(";", "").split()) >= 5) else "nodes"
    )


def read_net(source: Source, units: RoadUnits) -> RoadGraph:
    tags, lines, comments = _read(source)
    values = _rows(source, lines, 5)
    if not len(values) or tags.get("NUMBER OF LINKS", len(values)) != len(values):
        stated = f"says it has {tags['NUMBER OF LINKS']:g} links but " if "NUMBER OF LINKS" in tags else ""
        raise refusal(source, f"it {stated}lists {len(values)} links; fetch it again, or mend its header")
    for row in np.flatnonzero((values < 0).any(axis=1) | (values[:, :2] % 1 != 0).any(axis=1))[:1]:
        raise refusal(source, "nodes must be whole numbers, and no value negative", f"line {lines[row][0]}")
    numbers, ends = np.unique(values[:, :2].astype(np.int64), return_inverse=True)
    tail, head = ends.reshape(-1, 2).T
    said = re.search(r"length\s*\((f|mi|k|m)", comments)
    length_unit = units.length or (said and {"f": "ft", "mi": "mile", "k": "km", "m": "m"}[said[1]]) or "mile"
    km = values[:, 3] * KM_PER_UNIT[length_unit]
    minutes = values[:, 4] * MINUTES_PER_UNIT[units.time or "min"]
    if not (units.length and units.time) and (minutes > 0).any():
        speed = float(np.median(60 * km[minutes > 0] / minutes[minutes > 0]))
        reading = f"lengths in {length_unit} and times in {units.time or 'min'} give a typical {speed:,.0f} km/h"
        if not 5 <= speed <= 150:
            raise refusal(source, f"TNTP states no units, and {reading}; set roads.length_unit and roads.time_unit")
        source.note(f"TNTP states no units: {reading}; roads.length_unit and roads.time_unit change that")
    source.note("free-flow times are used; the capacities are for all traffic, so they do not limit the fleet")
    passable = numbers >= tags.get("FIRST THRU NODE", 0)
    return RoadGraph(numbers.astype(str), passable, None, tail, head, km, 60 * minutes)


def has_node_rows(source: Source) -> bool:
    """Whether a file of any name opens with rows of three numbers set apart by blanks, under at most a header."""
    start = source.head(4096).replace(b"\0", b"").decode("ascii", "ignore")
    lines = [line.strip() for line in start.splitlines()]
    lines = [line for line in lines if line and not line.startswith(("<", "~"))]
    return len(lines) > 1 and bool(re.match(r"\d+(\s+[-+]?[\d.]+([eE][-+]?\d+)?){2}(\s|;|$)", lines[1]))


def read_nodes(source: Source) -> NodeList:
    """A number, x and y. A header may call the last two longitude and latitude, in either order."""
    lines = _read(source)[1]
    header = lines.pop(0)[1].replace(";", " ").split() if lines[0][1][0].isalpha() else []
    values = _rows(source, lines, 3)
    if not len(values):
        raise refusal(source, "it has no nodes; add a row for each")
    if len(np.unique(values[:, 0])) < len(values):
        raise refusal(source, "a node is listed twice; keep one")
    axes = [column.name for word in header[1:3] for column in POSITION if header_key(word) in column.spellings]
    xy = values[:, [2, 1]] if axes in (["lat", "lon"], ["y", "x"]) else values[:, 1:]
    return NodeList(values[:, 0].astype(np.int64).astype(str), xy, set(axes) == {"lon", "lat"})


def read_trips(source: Source) -> tuple[Labels, Labels, Floats]:
    """Origins, destinations and counts."""
    tags, lines, _ = _read(source)
    origin = None
    rows = []
    for number, line in lines:
        if heading := re.fullmatch(r"origin\s+(\d+)\s*;?", line, re.IGNORECASE):
            origin = heading[1]
            continue
        for entry in filter(str.strip, line.split(";")):
            pair = re.fullmatch(r"\s*(\d+)\s*[:,]\s*((?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*", entry)
            if pair is None or origin is None:
                raise refusal(
                    source, f"'{entry.strip():.40}' should be DESTINATION : COUNT, under an Origin", f"line {number}"
                )
            rows.append((origin, pair[1], float(pair[2])))
    counts = np.array([row[2] for row in rows], dtype=float)
    if not np.isclose(tags.get("TOTAL OD FLOW", counts.sum()), counts.sum(), rtol=1e-3):
        source.note(f"its counts add up to {counts.sum():,.1f}, not the {tags['TOTAL OD FLOW']:,.1f} that it states")
    return np.array([row[0] for row in rows], dtype=str), np.array([row[1] for row in rows], dtype=str), counts


def _read(source: Source) -> tuple[dict[str, float], Lines, str]:
    """The numeric metadata, the numbered lines of data, and the comments in lower case."""
    tags: dict[str, float] = {}
    lines = []
    comments = []
    for number, line in enumerate(map(str.strip, source.read_text(MAX_MB).split("\n")), 1):
        if line.startswith(("<", "~")):
            tags |= _tags(source, number, line)
            comments.append(line.lower())
        elif line.strip(";"):
            lines.append((number, line))
    if not lines:
        raise refusal(source, "it holds no data; fetch it again")
    return tags, lines, "\n".join(comments)


def _tags(source: Source, number: int, line: str) -> dict[str, float]:
    """A tag's number may be followed by a semicolon or a remark."""
    tags = {}
    for written, rest in re.findall(r"<([^<>]+)>([^<]*)", line.partition("~")[0]):
        name = " ".join(written.upper().replace("_", " ").replace("THROUGH", "THRU").split())
        text = rest.strip(" \t:=;,")
        if name not in _TAGS or not text:
            continue
        if value := _TAG_VALUE.fullmatch(text):
            tags[name] = float(value[1].replace(",", ""))
        elif name == "FIRST THRU NODE":
            raise refusal(source, f"<{name}> is '{text:.40}'; give it a node's number", f"line {number}")
        else:
            source.note(f"<{name}> is '{text:.40}', which is not a plain number, so it is not checked")
    return tags


def _rows(source: Source, lines: Lines, width: int) -> Floats:
    values = np.empty((len(lines), width))
    for row, (number, line) in zip(values, lines, strict=True):
        try:
            cells = [float(cell) for cell in line.replace(";", " ").split()[:width]]
        except ValueError:
            cells = []
        if len(cells) < width or not np.isfinite(cells).all():
            raise refusal(source, f"this should start with {width} numbers", f"line {number}")
        row[:] = cells
    return values
