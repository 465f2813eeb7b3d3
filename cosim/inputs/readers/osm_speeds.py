"""OpenStreetMap's speed limits, and a speed for the roads that have none."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from cosim.core.arrays import Floats, Ints
from cosim.core.faults import listing
from cosim.inputs.geo import KM_PER_UNIT
from cosim.inputs.readers.osm_access import highway_classes, tag_values
from cosim.inputs.tables.source import Source

MILE = KM_PER_UNIT["mile"]
CLASS_KMH = {
    "motorway": 100,
    "trunk": 80,
    "primary": 60,
    "secondary": 50,
    "tertiary": 40,
    "motorway_link": 60,
    "trunk_link": 50,
    "primary_link": 40,
    "secondary_link": 40,
    "tertiary_link": 30,
    "unclassified": 30,
    "residential": 30,
    "road": 30,
    "busway": 30,
    "service": 15,
    "track": 15,
    "living_street": 10,
    **dict.fromkeys(("pedestrian", "footway", "path", "cycleway", "bridleway"), 7),
}
_MINOR_KMH = 30  # on a class this slow, maxspeed=none means that there is no sign
_NAMED_KMH = {
    "urban": 50,
    "rural": 90,
    "trunk": 100,
    "express": 100,
    "expressway": 120,
    "motorroad": 100,
    "motorway": 130,
    "living_street": 20,
    "bicycle_road": 30,
    "cyclestreet": 30,
    "school": 30,
    "walk": 7,
    "none": 130,  # Germany's advised speed where there is no limit
    "nsl": 60,  # Japan's
    "nsl_restricted": 30 * MILE,
    "nsl_single": 60 * MILE,
    "nsl_dual": 70 * MILE,
}
_NATIONAL_KMH: dict[str, dict[float, str]] = {  # the countries and regions that differ from the above
    "urban": {30: "be-bru", 40: "ph", 60: "by ru za", 30 * MILE: "gb uk"},
    "rural": {
        70: "be-bru be-vlg se",
        80: "ca-on ch dk fi fr nl no ph rs",
        100: "at de uz za",
        60 * MILE: "gb uk",
    },
    "trunk": {90: "es sk", 110: "cz gr hu it si tr ua"},
    "motorway": {
        100: "ph",
        110: "by no ru se uz",
        120: "be ch es fi pt za",
        140: "bg pl",
        70 * MILE: "gb uk",
    },
    "living_street": {7: "at de", 10: "rs", 30: "uz"},
}
_IN_MILES = {"gb", "uk", "us"}
_UNIT_KMH = {"": 1.0, "km/h": 1.0, "kmh": 1.0, "kph": 1.0, "kmph": 1.0, "mph": MILE, "knots": 1.852}
_NUMBER = r"(\d+(?:\.\d+)?)"


@dataclass(frozen=True)
class Guesses:
    """A speed for each road, should it have none of its own."""

    group: Ints  # per road
    kmh: Floats  # per group; NaN where nothing can be said
    basis: list[str]  # per group: its roads, and where their speed comes from

    def describe(self, roads: Ints) -> str:
        counts = np.bincount(self.group[roads])
        commonest = np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)]
        return listing(f"{counts[group]:,} {self.basis[group]}" for group in commonest)


def speed_limits(source: Source, maxspeed: Sequence[str], highway: Sequence[str]) -> Floats:
    """In km/h: the mean of a road's limits, or NaN if it has none that is understood."""
    roads = list(zip(maxspeed, highway, strict=True))
    limits = {}
    unread = set()
    for text, classes in set(roads):
        words = [word.strip() for value in tag_values(text) for word in re.split("[;|]", value) if word.strip()]
        if CLASS_KMH.get(_slowest_class(classes), np.inf) <= _MINOR_KMH:
            words = [word for word in words if word != "none"]
        speeds = {word: _speed_kmh(word) for word in words}
        unread |= {word[:40] for word, kmh in speeds.items() if not kmh}
        known = [speeds[word] for word in words if speeds[word]]
        limits[text, classes] = np.mean(known) if known else np.nan
    if unread:
        source.note(f"these values of maxspeed give no speed, and are not used: {listing(sorted(unread), 8)}")
    return np.array([limits[road] for road in roads], dtype=float)


def guess_speeds(highway: Sequence[str], kmh: Floats) -> Guesses:
    """The mean of the file's own roads of that class, or else the class's default, or else the mean of all."""
    slowest = {text: _slowest_class(text) for text in set(highway)}
    group, classes = pd.factorize(np.array([slowest[text] for text in highway], dtype=object))
    known = pd.Series(kmh)
    speeds = []
    bases = []
    for name, mean in zip(classes, known.groupby(group).mean(), strict=True):
        if name and np.isfinite(mean):
            speed = mean
            origin = "the mean of that class"
        elif name in CLASS_KMH:
            speed = CLASS_KMH[name]
            origin = "the default for that class"
        else:
            speed = known.mean()
            origin = "the mean of all roads"
        speeds.append(speed)
        bases.append(f"{name[:40] or 'of no class'} at {speed:.0f} km/h ({origin})")
    return Guesses(group, np.array(speeds, dtype=float), bases)


def _slowest_class(text: str) -> str:
    return min(highway_classes(text), key=lambda name: (CLASS_KMH.get(name, np.inf), name), default="")


def _speed_kmh(word: str) -> float:
    """Of "50", "30 mph", "30-50", "de:urban" or "de:zone30". 0 for others, such as "signals"."""
    word = unicodedata.normalize("NFKC", word)
    if plain := re.fullmatch(rf"{_NUMBER}(?:\s*-\s*{_NUMBER})?\s*([a-z/]*)", word):
        middle = (float(plain[1]) + float(plain[2] or plain[1])) / 2
        return middle * _UNIT_KMH.get(plain[3], 0.0)
    region = prefix[1] if (prefix := re.match(r"([a-z]{2}(?:-[a-z]{1,3})?):", word)) else ""
    country = region[:2]
    name = word.removeprefix(f"{region}:")
    if zone := re.fullmatch(rf"(?:zone|urban|rural)?[:_ ]?{_NUMBER}\s*(mph)?", name):
        return float(zone[1]) * (MILE if zone[2] or country in _IN_MILES else 1)
    for place in (region, country):
        for kmh, places in _NATIONAL_KMH.get(name, {}).items():
            if place in places.split():
                return kmh
    return _NAMED_KMH.get(name, 0.0)
