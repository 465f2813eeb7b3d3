"""A feeder's buses and wires: at its own coordinates if it has any, and else as a one-line diagram."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from cosim.core.arrays import Floats, Ints
from cosim.inputs.geo import Plane
from cosim.outputs.reporting.charts import GREY, Series
from cosim.outputs.reporting.layouts import beside_neighbours, distinct_links, elbows, feeder_layout, strokes

MOST_LABELS = 60
_LABEL_SIZE = (0.16, 0.05)  # as shares of the map's span


@dataclass(frozen=True)
class PlacedFeeder:
    xy: Floats  # (bus, 2)
    links: Ints  # (link, 2)
    shape: Literal["map", "diagram"]
    axes: tuple[str, str]
    caption: str
    plane: Plane | None = None  # from degrees to `xy`, if the feeder is on the map

    def paths(self, first: Ints, second: Ints) -> Floats:
        """(link, point, 2) between these buses."""
        if self.shape == "diagram":
            return elbows(self.xy, first, second)
        return np.stack([self.xy[first], self.xy[second]], axis=1)

    def labels(self, buses: pd.DataFrame) -> list[str] | None:
        """On a map, a name is left out where it would cover an earlier one."""
        names = bus_labels(buses)
        if names is None or self.shape == "diagram":
            return names
        room = np.ptp(self.xy, axis=0).max() * np.array(_LABEL_SIZE)
        kept: list[int] = []
        for at, point in enumerate(self.xy):
            if (abs(self.xy[kept] - point) > room).any(axis=1).all():
                kept.append(at)
        return [name if at in kept else "" for at, name in enumerate(names)]

    @property
    def wires(self) -> Series:
        return Series("", *strokes(self.paths(self.links[:, 0], self.links[:, 1])), colour=GREY, size=1.2)


def place_feeder(buses: pd.DataFrame, ends: Ints | None = None) -> PlacedFeeder:
    """From the columns `bus`, `fed_by` and any of position. `ends` is (2, branch), which may close loops."""
    parent = pd.Index(buses.bus).get_indexer(buses.fed_by)
    fed = np.flatnonzero(parent >= 0)
    links = np.column_stack([parent[fed], fed])
    if ends is not None:
        links = distinct_links(*np.hstack([links.T, ends]))
    in_degrees = "lon" in buses
    xy = buses.reindex(columns=["lon", "lat"] if in_degrees else ["x", "y"]).to_numpy(float)
    known = np.isfinite(xy).all(axis=1)
    if not known.any() or not np.ptp(xy[known], axis=0).any():
        return PlacedFeeder(feeder_layout(parent), links, "diagram", ("", ""), "Power flows from the left.")
    caption = "The buses are at the model's coordinates"
    caption += "." if known.all() else f", or beside a neighbour where it gives none ({(~known).sum():,})."
    if not in_degrees:
        axes = ("x (the model's units)", "y (the model's units)")
        return PlacedFeeder(beside_neighbours(xy, links), links, "map", axes, caption)
    plane = Plane(xy[known], 1.0)
    return PlacedFeeder(beside_neighbours(plane(xy), links), links, "map", ("East (km)", "North (km)"), caption, plane)


def outline(buses: pd.DataFrame) -> tuple[Floats, Series]:
    """Each bus's position in a one-line diagram, and the wires."""
    placed = place_feeder(buses[["bus", "fed_by"]])
    return placed.xy, placed.wires


def bus_labels(buses: pd.DataFrame) -> list[str] | None:
    return buses.bus.astype(str).tolist() if len(buses) <= MOST_LABELS else None
