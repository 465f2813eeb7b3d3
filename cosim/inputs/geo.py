"""Positions on the ground. Inside the program they are always longitude and latitude."""

from typing import Any

import numpy as np

from cosim.core.arrays import Flags, Floats, Ints
from cosim.core.faults import InputError, refusal
from cosim.inputs.tables.source import Source

EARTH_KM = 6371.0088
KM_PER_DEGREE = EARTH_KM * np.pi / 180
KM_PER_UNIT = {"km": 1.0, "m": 1e-3, "mile": 1.609344, "ft": 0.0003048}


class NeedsCrs(InputError):
    """Coordinates that are not plainly degrees, in a file that does not say what they are."""


def needs_crs(source: Source, why: str) -> NeedsCrs:
    mend = 'name it as { path = "...", crs = "EPSG:2263" } with its CRS ("EPSG:4326" is degrees, "km" a plain grid)'
    return NeedsCrs(*refusal(source, f"{why}; {mend}").faults)


def to_degrees(xy: Floats, source: Source, *, named_degrees: bool, crs: str | None = None) -> Floats:
    """(point, 2) longitude and latitude, with NaN for an impossible point.

    `crs` is what the file itself declares. With no CRS, only values that are called longitude and latitude,
    and mostly fit their ranges, are taken for degrees.
    """
    crs = source.crs or crs
    if crs in KM_PER_UNIT:  # a plain grid is laid on the equator, where both axes have one scale
        xy = xy * KM_PER_UNIT[crs] / KM_PER_DEGREE
    elif crs is not None and crs.lower() != "epsg:4326":
        xy = _project(xy, crs, source)
    elif crs is None and not named_degrees:
        raise needs_crs(source, "its x and y could be degrees or projected coordinates")
    possible = np.asarray((np.abs(xy) <= [180, 90]).all(axis=1))
    given = ~unknown(xy) & xy.any(axis=1)
    if 2 * (given & ~possible).sum() > given.sum():
        example = ", ".join(f"{value:.7g}" for value in xy[given & ~possible][0])
        raise needs_crs(source, f"its coordinates, such as {example}, are not degrees of longitude and latitude")
    return np.where(possible[:, None], xy, np.nan)


def unknown(points: Floats) -> Flags:
    return np.isnan(points[:, 0] + points[:, 1])


def distance_km(first: Floats, second: Floats) -> Floats:
    """Along the great circle. The last axis of each holds longitude and latitude."""
    return _arc_km(np.linalg.norm(_on_sphere(first) - _on_sphere(second), axis=-1))


class Plane:
    """A flat map around the middle of some points, in km times `scale`. Good to about 1% within 100 km."""

    def __init__(self, points: Floats, scale: float) -> None:
        self._middle = np.quantile(points, 0.5, axis=0, method="lower")
        self._km = scale * KM_PER_DEGREE * np.array([np.cos(np.radians(self._middle[1])), 1])

    def __call__(self, points: Floats) -> Floats:
        return np.asarray(((points - self._middle + 180) % 360 - 180) * self._km)


class Nearest:
    """Finds which of some points is closest."""

    def __init__(self, points: Floats) -> None:
        from scipy.spatial import KDTree

        self._tree = KDTree(_on_sphere(points))

    def __call__(self, points: Floats) -> tuple[Ints, Floats]:
        """Each one's closest point, and the km to it; 0 and inf for NaN."""
        known = ~unknown(points)
        index = np.zeros(len(points), np.int64)
        km = np.full(len(points), np.inf)
        chord, index[known] = self._tree.query(_on_sphere(points[known]))
        km[known] = _arc_km(chord)
        return index, km


def _on_sphere(points: Floats) -> Floats:
    lon = np.radians(points[..., 0])
    lat = np.radians(points[..., 1])
    return np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], axis=-1)


def _arc_km(chord: Any) -> Floats:
    return np.asarray(2 * EARTH_KM * np.arcsin(np.minimum(chord / 2, 1)))


def _project(xy: Floats, crs: str, source: Source) -> Floats:
    import pyproj

    try:
        transformer = pyproj.Transformer.from_crs(crs, "EPSG:4326", always_xy=True)
    except pyproj.exceptions.ProjError:
        raise refusal(source, f'"{crs:.80}" is no coordinate reference system; give one such as "EPSG:2263"') from None
    return np.column_stack(transformer.transform(xy[:, 0].tolist(), xy[:, 1].tolist())).astype(float)
