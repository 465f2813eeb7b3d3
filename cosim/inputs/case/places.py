"""From a position or a zone to a road node."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from cosim.core.arrays import Flags, Floats, Ints
from cosim.core.faults import Diagnostics, InputError, refusal
from cosim.inputs.case.document import Document
from cosim.inputs.geo import Nearest
from cosim.inputs.readers.positions import checked_position, has_position
from cosim.inputs.readers.road_graph import RoadGraph
from cosim.inputs.readers.zones import ZoneMap, read_zones
from cosim.inputs.tables.source import Source
from cosim.inputs.tables.table import Table, find_labels

OUTSIDE_AREA = "outside the area (demand.box or demand.area)"


class Places:
    def __init__(self, document: Document, graph: RoadGraph, zones: ZoneMap | None) -> None:
        self.graph = graph
        self.zones = zones
        self.zonal = not graph.passable.any()  # each node stands for an area
        given = document.settings.roads.max_snap_km
        self.max_snap_km = given or (np.inf if self.zonal and (zones is None or zones.shapes is None) else 1.0)

    def positions(self, asker: Source) -> Floats:
        position = self.graph.position
        if isinstance(position, InputError):
            raise position
        if position is None or np.isnan(position[self.graph.connected]).all():
            raise refusal(asker, "this needs the roads' positions; name a file of them as roads.nodes")
        return position

    def why_unplaced(self, *, by_zone: bool) -> str:
        """Why `in_zones` or `snap` gave no node, with the key that mends it."""
        limit = f"raise roads.max_snap_km, now {self.max_snap_km:g}"
        if not by_zone:
            return f"too far from the roads ({limit})"
        mend = "add it to roads.zone_times" if self.zones is None else "add it to zones.file"
        if np.isfinite(self.max_snap_km):
            mend += f", or {limit}"
        return f"in a zone that is unknown or off the roads ({mend})"

    def snap(self, points: Floats, asker: Source) -> Ints:
        """The closest connected node to each point, or -1 if it is too far."""
        self.positions(asker)
        index, km = self._nearest(points)
        node = np.where(np.isfinite(km) & (km <= self.max_snap_km), self._placed[index], -1)
        if self.zonal and self.zones is not None:
            own = np.append(find_labels(self.zones.label, self.graph.node), -1)[self.zones.containing(points)]
            node = np.where(own >= 0, own, node)
        return node

    def in_zones(self, labels: np.ndarray, asker: Source, random: np.random.Generator) -> Ints:
        """A node drawn from those in each zone, or else the closest to its centre; -1 for a zone off the roads."""
        if self.zonal and self.zones is None:
            return find_labels(labels, self.graph.node)
        if self.zones is None:
            mend = "name their outlines or centres as zones.file, or map its columns to nodes with columns = { ... }"
            raise refusal(asker, f"its places are zones, and the case has none; {mend}")
        zone = find_labels(labels, self.zones.label)
        central = np.append(self.snap(self.zones.centre, asker), -1)
        if self.zonal:
            own = find_labels(labels, self.graph.node)
            return np.where(
                own >= 0, own, -1 if len(np.intersect1d(self.zones.label, self.graph.node)) else central[zone]
            )
        home = self.zone_of(self.positions(asker)[self._placed])
        members = self._placed[np.argsort(home, kind="stable")]
        first, end = (np.searchsorted(np.sort(home), zone, side) for side in ("left", "right"))
        drawn = members[np.minimum(first + (random.random(len(zone)) * (end - first)).astype(int), len(members) - 1)]
        return np.asarray(np.where((zone >= 0) & (end > first), drawn, central[zone]))

    def zone_of(self, points: Floats) -> Ints:
        """The outline that holds each point or, with no outlines, the closest centre; -1 for none."""
        assert self.zones is not None
        centre = self.zones.centre
        if self.zones.shapes is not None:
            return self.zones.containing(points)
        zone, km = Nearest(centre)(points)
        return np.where(np.isfinite(km), zone, -1)

    @cached_property
    def _placed(self) -> Ints:
        return np.flatnonzero(self.graph.connected & ~np.isnan(np.asarray(self.graph.position)).any(axis=1))

    @cached_property
    def _nearest(self) -> Nearest:
        return Nearest(np.asarray(self.graph.position)[self._placed])


def locate(document: Document, table: Table, places: Places | None) -> Ints:
    """Each row's node, from its node, position or zone. Without `places`, the rows are only checked."""
    source = table.file.source
    if "node" in table or not (has_position(table.file) or "zone" in table):
        table.file.require("node")
        node = table.positions("node", places.graph.node if places else None, "road node")
        if places:
            complaint = "which only ways closed to cars reach; name a node on a street, or give lon and lat instead"
            table.reject_cells("node", (node >= 0) & places.graph.car_free[node], complaint)
        return node
    if places is None:
        return np.zeros(len(table), np.int64)
    if has_position(table.file):
        return places.snap(checked_position(table), source)
    return places.in_zones(table.labels("zone"), source, document.random(f"zones of {table.file.columns[0].name}"))


@dataclass(frozen=True)
class Area:
    """The part of the map that a study keeps: within a box of degrees and within some outlines."""

    box: list[float] | None = None
    outlines: ZoneMap | None = None

    def __bool__(self) -> bool:
        return self.box is not None or self.outlines is not None

    def contains(self, points: Floats) -> Flags:
        inside = np.ones(len(points), bool)
        if self.box is not None:
            inside &= ((points >= self.box[:2]) & (points <= self.box[2:])).all(axis=1)
        if self.outlines is not None:
            inside &= self.outlines.containing(points) >= 0
        return inside


def load_area(document: Document) -> Area:
    settings = document.settings.demand
    if settings.area is None:
        return Area(settings.box)
    source = replace(document.source(settings.area), diagnostics=Diagnostics())  # notes on its labels do not matter
    outlines = read_zones(source)
    if outlines.shapes is None:
        raise refusal(source, "an area needs outlines; give demand.area as GeoJSON, or use demand.box")
    return Area(settings.box, outlines)
