"""A network with stations on it, and what can be measured of it at one moment."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from grids.arrays import Complexes, Floats, Ints
from grids.capacity import HostingCapacity
from grids.connections import Connections
from grids.elements import Elements, Flows
from grids.network import Network, State


@dataclass(frozen=True)
class Grid:
    network: Network
    connections: Connections

    @property
    def elements(self) -> Elements:
        return self.network.elements

    @property
    def station_region(self) -> Ints:
        return self.elements.buses.region[self.connections.bus]

    def by_region(self, bus_kw: Floats, station_kw: Floats) -> Floats:
        """Sums of (..., bus) and (..., station) power, without losses."""
        return np.asarray(bus_kw @ self._bus_region + station_kw @ self._bus_region[self.connections.bus])

    @cached_property
    def _bus_region(self) -> Floats:
        return np.eye(len(self.elements.sources.label))[self.elements.buses.region]


@dataclass(frozen=True)
class Measurement:
    """The grid under the base load now and the stations' last power. Each answer is worked out when it is asked for."""

    grid: Grid
    state: State
    bus_kva: Complexes
    station_kva: Complexes
    rating_factor: Floats

    @property
    def voltage_pu(self) -> Floats:
        return np.asarray(self._flows.voltage_pu[0])

    @property
    def loading_percent(self) -> Floats:
        return np.asarray(self._flows.branch_percent(self.grid.elements, self.rating_factor)[0])

    def capacity(self, bus_kva: Complexes | None = None, rating_factor: Floats | None = None) -> HostingCapacity:
        """From the network's present state: now, or under (step, bus) base loads and (step, rating) factors."""
        return self.grid.network.capacity(
            self.state,
            self.bus_kva[None] if bus_kva is None else bus_kva,
            self.grid.connections,
            self.rating_factor if rating_factor is None else rating_factor,
        )

    @cached_property
    def _flows(self) -> Flows:
        grid = self.grid
        return grid.network.step(self.state, self.bus_kva[None], grid.connections, self.station_kva[None])[0]
