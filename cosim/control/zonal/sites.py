"""Chargers and stations that a plan need not tell apart."""

from dataclasses import dataclass

import numpy as np

from cosim.core.arrays import Floats, Ints
from cosim.core.system import System


@dataclass(frozen=True)
class Sites:
    """A supply point is the like stations of one zone and bus. A site is its plugs of about one power."""

    of_charger: Ints  # -1 for one without plugs
    zone: Ints  # per site, like the three that follow
    plugs: Ints
    kw: Floats  # what a typical vehicle draws there
    point: Ints
    point_of_station: Ints
    point_station: Ints  # per supply point: one station that stands for it

    def __len__(self) -> int:
        return len(self.zone)

    def per_point(self, station_values: Floats) -> Floats:
        return np.bincount(self.point_of_station, station_values, len(self.point_station)).astype(float)


def group_sites(system: System, *, by_bus: bool, headroom: float) -> Sites:
    """A station keeps a supply point of its own if it has a plant, or a rating or agreement below its plugs' power.

    `headroom` is the share of each plug's power that plans leave in hand.
    """
    stations = system.stations
    connections = system.grid.connections
    plants = system.plants
    zone = system.zones.of_node[stations.node]
    full_kw = stations.full_kw
    agreed = system.connection_kw.min(axis=0) * plants.inverter_efficiency < full_kw
    alone = np.where(plants.present | agreed | (connections.max_kw < full_kw), np.arange(len(stations)), -1)
    place = connections.bus if by_bus else system.grid.station_region
    if by_bus and system.grid.elements.phases is not None:  # stations on one bus may differ in phases and transformers
        place = np.arange(len(stations))
    point_station, point = _groups(
        zone, place, connections.power_factor, plants.inverter_efficiency, system.price_factor, alone
    )
    usable = np.flatnonzero(stations.charger_plugs > 0)
    owner = stations.charger_station[usable]
    plugs = stations.charger_plugs[usable]
    kw = np.array([np.minimum(system.fleet.max_charge_kw, own).mean() for own in stations.charger_kw[usable]])
    first, site = _groups(point[owner], power_class(kw))
    of_charger = np.full(len(stations.charger_kw), -1)
    of_charger[usable] = site
    total = np.bincount(site, plugs).astype(np.int64)
    mean_kw = (1 - headroom) * np.bincount(site, plugs * kw) / total
    return Sites(of_charger, zone[owner[first]], total, mean_kw, point[owner[first]], point, point_station)


def power_class(kw: Floats) -> Ints:
    """Powers within about a quarter of each other share a class."""
    return np.asarray(np.round(np.log(kw) / np.log(1.25)), np.int64)


def _groups(*keys: np.ndarray) -> tuple[Ints, Ints]:
    """The first member of each group, and each member's group."""
    _, first, group = np.unique(np.column_stack(keys), axis=0, return_index=True, return_inverse=True)
    return first, group.ravel()
