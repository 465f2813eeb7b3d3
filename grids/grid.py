"""A network with stations on it, and what can be measured of it at one moment."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from grids.arrays import Complexes, Floats, Ints
from grids.capacity import HostingCapacity
from grids.connections import Connections
from grids.elements import Elements, Flows
from grids.network import Network, Present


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

    @property
    def drawing_bus(self) -> Ints:
        """Per station, where its plugs are: behind its new transformer, if it has one."""
        bus = self.connections.bus.copy()
        for station, name in enumerate(() if self.network.secondary_bus is None else self.network.secondary_bus):
            if name:
                bus[station] = np.flatnonzero(self.elements.buses.label == name)[0]
        return bus

    def capacity(self, load_kva: Complexes, rating_factor: Floats, present: Present | None = None) -> HostingCapacity:
        return self.network.capacity(load_kva, self.connections, rating_factor, present)

    def as_load(self, station_kw: Floats) -> Complexes:
        """What the stations draw, as part of a base load."""
        loads = self.elements.loads
        load_kva = np.zeros(len(loads.bus), complex)
        column = self.connections.bus if loads.stations is None else loads.stations
        np.add.at(load_kva, column, self.connections.kva(station_kw))
        return load_kva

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
    present: Present
    load_kva: Complexes
    station_kva: Complexes
    rating_factor: Floats

    @property
    def voltage_pu(self) -> Floats:
        return np.asarray(self._flows.voltage_pu[0])

    @property
    def loading_percent(self) -> Floats:
        return np.asarray(self._flows.branch_percent(self.grid.elements, self.rating_factor)[0])

    def capacity(self, load_kva: Complexes | None = None, rating_factor: Floats | None = None) -> HostingCapacity:
        """From the network's present state: now, or under (step, load) base loads and (step, rating) factors."""
        return self.grid.capacity(
            self.load_kva[None] if load_kva is None else load_kva,
            self.rating_factor if rating_factor is None else rating_factor,
            self.present,
        )

    @cached_property
    def _flows(self) -> Flows:
        grid = self.grid
        return grid.network.step(self.present.state, self.load_kva[None], grid.connections, self.station_kva[None])[0]
