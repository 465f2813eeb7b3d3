"""Zones: GeoJSON polygons, or a table of their centres."""

import json
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from cosim.core.arrays import Floats, Ints, Labels
from cosim.core.faults import listing, refusal, suggestion
from cosim.inputs.geo import to_degrees
from cosim.inputs.readers.positions import POSITION, checked_position, has_position
from cosim.inputs.tables.file import Column, TableFile
from cosim.inputs.tables.header import header_key
from cosim.inputs.tables.source import Source

MAX_MB = 500
ZONE = Column("zone", "location_id zone_id taz geoid id zone_name name")
_PREFERRED = ("locationid", "zoneid", "zone", "taz", "geoid", "id", "zonename", "name")


@dataclass(frozen=True)
class ZoneMap:
    label: Labels
    centre: Floats  # (zone, 2)
    shapes: Any = None  # shapely geometries, if there are outlines

    def containing(self, points: Floats) -> Ints:
        """The zone that each point lies in, or -1."""
        import shapely

        zone = np.full(len(points), -1)
        if self.shapes is not None:
            found, point = shapely.STRtree(shapely.points(points)).query(self.shapes, predicate="intersects")
            zone[point[::-1]] = found[::-1]
        return zone


def read_zones(source: Source) -> ZoneMap:
    if source.suffix in (".geojson", ".json"):
        return _outlines(source)
    file = zone_table(source)
    if not has_position(file):
        file.require("lon", "lat")
    table = file.read()
    if not len(table):
        raise refusal(source, "it has no zones; add a row for each")
    centres = pd.DataFrame(checked_position(table)).groupby(table.labels("zone"), sort=False).mean()
    if len(centres) < len(table):
        source.note(f"{len(table) - len(centres)} row(s) repeat a zone, whose centre is then the mean of its rows")
    return ZoneMap(np.array(centres.index, dtype=str), centres.to_numpy())


def zone_table(source: Source) -> TableFile:
    file = TableFile(source, [ZONE, *POSITION])
    keys = [header_key(name) for name in file.headers]
    if "zone" not in source.columns:  # beside an ID, a column called "zone" holds the long name
        for key in [key for key in _PREFERRED if key in keys][:1]:
            file.use("zone", keys.index(key))
    file.require("zone")
    return file


def read_features(
    source: Source, role: str = "zone", preferred: tuple[str, ...] = _PREFERRED
) -> tuple[Labels, Any, str | None]:
    """Labels, shapes as written, and the CRS that the file declares.

    The labels are the property that the user maps to `role`, or else the first of `preferred` that all features have.
    """
    import shapely

    try:
        content = json.loads(source.read_text(MAX_MB))
        features = content.get("features", [content if "geometry" in content else {"geometry": content}])
        shapes = np.array([shapely.geometry.shape(feature["geometry"]) for feature in features], dtype=object)
        properties = [{"id": feature.get("id")} | (feature.get("properties") or {}) for feature in features]
        crs = (content.get("crs") or {}).get("properties", {}).get("name")
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError, shapely.errors.ShapelyError) as error:
        raise refusal(source, f"it is not GeoJSON with a geometry for each feature ({error})") from None
    if not len(shapes) or shapely.is_empty(shapes).any():
        raise refusal(source, "it has no features, or one with an empty geometry; mend or remove it")
    table = pd.DataFrame(properties, dtype=object).dropna(axis=1)
    names = {header_key(name): name for name in table.columns}
    wanted = source.columns.get(role)
    if wanted is not None and header_key(wanted) not in names:
        raise refusal(source, f"not every feature has the property '{wanted}'; {suggestion(wanted, table.columns)}")
    chosen = [names[key] for key in ([header_key(wanted)] if wanted else preferred) if key in names]
    if not chosen and role != "zone":
        mend = f'map one with columns = {{ {role} = "its name" }}'
        raise refusal(source, f"no property names every {role} (all have: {listing(table.columns) or 'none'}); {mend}")
    if not chosen and len(shapes) > 1:
        source.note('zones are numbered from 1; name them by a property with columns = { zone = "..." }')
    labels = table[chosen[0]] if chosen else pd.Series(range(1, len(shapes) + 1))
    return np.array(labels.astype(str).str.replace(r"^(\d+)\.0$", r"\1", regex=True), dtype=str), shapes, crs


def _outlines(source: Source) -> ZoneMap:
    import shapely

    labels, shapes, crs = read_features(source)
    points = to_degrees(shapely.get_coordinates(shapes), source, named_degrees=True, crs=crs)
    if np.isnan(points).any():
        raise refusal(source, 'some of its coordinates are impossible; mend them, or give the file its crs = "..."')
    shapes = shapely.make_valid(shapely.set_coordinates(shapely.force_2d(shapes), points))
    zone, label = pd.factorize(labels)
    if len(label) < len(labels):
        source.note(f"{len(labels) - len(label)} feature(s) repeat a zone's label, and are joined to it")
        shapes = np.array([shapely.union_all(shapes[zone == at]) for at in range(len(label))], dtype=object)
    return ZoneMap(np.array(label, dtype=str), shapely.get_coordinates(shapely.centroid(shapes)), shapes)
