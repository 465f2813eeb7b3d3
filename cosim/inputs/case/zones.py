"""The [zones] section: from outlines, around stations, or by clustering."""

import warnings

import numpy as np

from cosim.core.arrays import Floats, Ints, Labels
from cosim.core.faults import listing
from cosim.inputs.case.document import Document
from cosim.inputs.case.places import Places
from cosim.inputs.geo import Nearest, distance_km, unknown
from cosim.inputs.readers.zones import ZoneMap
from cosim.inputs.tables.source import Source
from cosim.inputs.tables.table import find_labels
from transport.fleet import Stations
from transport.roads import Roads
from transport.zones import Zones, around, spread_out


def load_zones(document: Document, places: Places, roads: Roads, stations: Stations) -> Zones | None:
    settings = document.settings.zones
    kind = settings.kind or ("clusters" if settings.count else "file" if settings.file else "stations")
    if kind == "stations":
        return around(roads, stations.node, stations.label)
    if kind == "file" and places.zones is not None:
        return _from_map(document, places, roads, places.zones)
    if kind == "clusters" and settings.count is not None:
        return _clusters(document, places, roads, settings.count)
    document.missing("zones.file" if kind == "file" else "zones.count", f'zones of the kind "{kind}" need it')
    return None


def _from_map(document: Document, places: Places, roads: Roads, drawn: ZoneMap) -> Zones:
    """A node that is in no outline joins the zone of the closest node that is."""
    own = find_labels(roads.node, drawn.label)
    if places.zonal and (own >= 0).all():
        return Zones(roads.node, np.arange(len(own)), np.arange(len(own)))
    position = places.positions(Source(document.path))
    zone = places.zone_of(position)
    if (zone < 0).all():
        document.fault("zones.file", 'no road node lies in any of its zones; check the crs = "..." of both files')
        return around(roads, np.zeros(1, np.int64), drawn.label[:1])
    if len(empty := np.setdiff1d(np.arange(len(drawn.label)), zone[places.graph.connected])):
        document.diagnostics.note("zones", f"{len(empty):,} hold no road node ({listing(drawn.label[empty], 5)})")
    return _centred(places, position, np.where(np.isin(zone, empty), -1, zone), drawn.label)


def _clusters(document: Document, places: Places, roads: Roads, count: int) -> Zones:
    """By k-means on the nodes' positions, or by road distance where they have none."""
    from scipy.cluster.vq import kmeans2

    position = places.graph.degrees
    nodes = np.flatnonzero(places.graph.connected)
    labels = np.arange(1, count + 1).astype(str)
    if count > len(nodes):
        document.fault("zones.count", f"the roads have only {len(nodes):,} connected nodes")
    if unknown(position[nodes]).any() or count >= len(nodes):
        return around(roads, spread_out(roads, nodes, count), labels)
    flat = position[nodes] * [np.cos(np.radians(position[nodes, 1].mean())), 1]
    zone = np.full(len(position), -1)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # a cluster that ends up empty is left out
        zone[nodes] = kmeans2(flat, count, 20, minit="++", seed=0)[1]  # the map does not change with the case's seed
    return _centred(places, position, zone, labels)


def _centred(places: Places, position: Floats, zone: Ints, labels: Labels) -> Zones:
    """Each zone is stood for by its connected node that is closest to its middle."""
    members = np.flatnonzero((zone >= 0) & places.graph.connected)
    used, member_zone = np.unique(zone[members], return_inverse=True)
    middle = np.column_stack(
        [np.bincount(member_zone, axis) / np.bincount(member_zone) for axis in position[members].T]
    )
    order = np.lexsort((distance_km(position[members], middle[member_zone]), member_zone))
    centre = members[order[np.searchsorted(member_zone[order], np.arange(len(used)))]]
    of_node = member_zone[Nearest(position[members])(position)[0]]
    of_node[members] = member_zone
    return Zones(labels[used], centre, of_node)
