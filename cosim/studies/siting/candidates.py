"""The sites at which chargers may be built."""

import warnings
from dataclasses import dataclass

import numpy as np

from cosim.core.arrays import Floats, Ints, Labels
from cosim.core.faults import refusal
from cosim.inputs.case.document import Document
from cosim.inputs.case.settings import MAX_SITES
from cosim.inputs.geo import Plane
from cosim.inputs.readers.positions import POSITION, checked_position, has_position
from cosim.inputs.tables.file import Column, TableFile
from cosim.inputs.tables.table import Table

SITE_COLUMNS = (
    Column("site", "site_id station station_id id name site_name station_name"),
    *POSITION,
    Column("bus", "bus_id"),
    Column("max_chargers", "spaces max_plugs"),
    Column("max_kw", "max_power_kw", {"max_mw": 1e3}),
)


@dataclass(frozen=True)
class Candidates:
    label: Labels
    position: Floats  # longitude and latitude
    max_chargers: Ints
    max_kw: Floats
    rows: Table | None = None


def read_candidates(document: Document) -> Candidates:
    settings = document.settings.siting
    assert settings is not None and settings.sites is not None
    file = TableFile(document.source(settings.sites), SITE_COLUMNS)
    file.require(*([] if has_position(file) else ["lon", "lat"]))
    file.check_unused()
    table = file.read()
    if not 1 <= len(table) <= MAX_SITES:
        raise refusal(file.source, f"it has {len(table):,} sites, and there must be from 1 to {MAX_SITES:,}")
    spaces = table.numbers("max_chargers", settings.max_chargers, least=0, most=10_000, whole=True)
    return Candidates(
        table.labels("site", unique=True) if "site" in table else _names(len(table)),
        checked_position(table),
        np.nan_to_num(spaces).astype(np.int64),
        table.numbers("max_kw", settings.max_kw or np.inf, least=0),
        table,
    )


def propose_candidates(document: Document, ends: Floats, plane: Plane) -> Candidates:
    """k-means on the ends of legs. Each site is then the end closest to a centre, so none lies in a lake."""
    from scipy.cluster.vq import kmeans2, vq

    settings = document.settings.siting
    random = np.random.default_rng(0)  # the map does not change with the seed
    assert settings is not None
    ends = random.permutation(ends)[:20_000]
    points = plane(ends)
    count = min(settings.site_count, len(np.unique(points, axis=0)))
    # Centres start where taxis are, rather than far apart, so that busy districts get more sites.
    first = points[np.sort(np.unique(points, axis=0, return_index=True)[1])[:count]]
    with warnings.catch_warnings(action="ignore"):  # about an empty cluster
        centres = kmeans2(points, first, 20, minit="matrix")[0]
    position = np.unique(ends[vq(centres, points)[0]].round(6), axis=0)
    document.diagnostics.note("siting", f"{len(position)} sites are proposed from where the taxis drive, not from land")
    full = np.ones(len(position), np.int64)
    return Candidates(
        _names(len(position)), position, full * settings.max_chargers, np.full(len(full), settings.max_kw or np.inf)
    )


def _names(count: int) -> Labels:
    return np.array([f"S{number}" for number in range(1, count + 1)])
