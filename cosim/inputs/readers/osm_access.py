"""Which of OpenStreetMap's ways are open to cars."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np

from cosim.core.arrays import Flags
from cosim.core.faults import listing, refusal
from cosim.inputs.tables.source import Source

_VEHICLE_TAGS = ("taxi", "motorcar", "motor_vehicle")
_ACCESS_TAGS = (*_VEHICLE_TAGS, "vehicle", "access")  # the first that a way has decides
TAGS = ("highway", "service", *_ACCESS_TAGS)

_STREETS = {
    *("motorway", "trunk", "primary", "secondary", "tertiary"),
    *("residential", "unclassified", "road", "service", "living_street"),
}
_IMPASSABLE = {
    *("steps", "elevator", "escalator", "corridor", "platform", "via_ferrata", "ladder", "bus_guideway", "raceway"),
    *("construction", "proposed", "planned", "abandoned", "disused", "razed", "no"),
}
_CLOSED_UNLESS_SIGNED = {"footway", "pedestrian", "path", "cycleway", "bridleway", "track", "busway", "escape"}
_PERMITS = {"yes", "true", "designated", "permissive", "destination", "customers", "public", "taxi", "discouraged"}
_FORBIDS = {
    *("no", "false", "private", "permit", "restricted", "delivery", "residents", "employees"),
    *("agricultural", "forestry", "emergency", "military", "bus", "psv"),
}


def tag_values(text: str) -> list[str]:
    """One value for each way that OSMnx merged into a road: it saves several as "['a', 'b']"."""
    values = (value.strip(" \t'\"") for value in text.strip(" []()").split(","))
    # "None" is how Python writes a missing value, while "none" is a speed limit.
    return [value.lower() for value in values if value not in ("", "None", "nan", "NaN", "NA", "<NA>", "null")]


def highway_classes(text: str) -> list[str]:
    """Geofabrik's extracts join a track's grade to its class."""
    return [re.sub(r"_grade\d$", "", part.strip()) for value in tag_values(text) for part in value.split(";")]


def are_classes(texts: Sequence[str]) -> bool:
    """Whether a column holds values of the highway tag."""
    names = {name.removesuffix("_link") for text in texts for name in highway_classes(text)}
    return len(names) > 1 and 4 * len(names & (_STREETS | _IMPASSABLE | _CLOSED_UNLESS_SIGNED)) > 3 * len(names)


def open_to_cars(source: Source, tags: Mapping[str, Sequence[str]]) -> Flags:
    """`tags` has each road's text for each of `TAGS`. A note counts the roads that are closed."""
    ways = list(zip(*(tags[name] for name in TAGS), strict=True))
    reasons = {way: _why_closed(dict(zip(TAGS, way, strict=True))) for way in set(ways)}
    closed = Counter(reasons[way] for way in ways if reasons[way])
    counts = listing(f"{count:,} {reason}" for reason, count in closed.most_common())
    if closed.total() == len(ways):
        raise refusal(source, f"none of its ways is open to cars ({counts}); name a driving network as roads.file")
    if closed:
        source.note(f"{closed.total():,} of {len(ways):,} ways are not open to cars, and are left out: {counts}")
    return np.array([not reasons[way] for way in ways])


def _why_closed(tags: Mapping[str, str]) -> str:
    """The tag that closes a road, or "". A merged road is closed if any part of it is."""
    classes = highway_classes(tags["highway"])
    for name in classes:
        if name in _IMPASSABLE:
            return f"highway={name}"
    for tag in _ACCESS_TAGS:
        parts = [{word.strip() for word in value.split(";")} for value in tag_values(tags[tag])]
        for words in parts:
            if words & _FORBIDS and not words & _PERMITS:
                return f"{tag}={min(words & _FORBIDS)}"
        if any(words & _PERMITS for words in parts):
            if tag in _VEHICLE_TAGS:
                return ""
            break  # access=yes on a footway admits only those whom a footway is for
    for name in classes:
        if name in _CLOSED_UNLESS_SIGNED:
            return f"highway={name}"
    return "service=emergency_access" if "emergency_access" in tag_values(tags["service"]) else ""
