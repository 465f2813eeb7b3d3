"""A network with stations on it, and what can be measured of it at one moment."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from grids.arrays import Complexes, Floats, Ints
from grids.capacity import HostingCapacity
from grids.connections import Connections
from grids.elements import Elements, Flows
from grids.network import Network, Present, State
from grids.reactive import ControlledCapacity, CurveCapacity, settle_volt_var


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

    def capacity(
        self, load_kva: Complexes, rating_factor: Floats, present: Present | None = None, *, kvar: bool = False
    ) -> HostingCapacity:
        """With `kvar`, a row of power goes on to the reactive power of the inverters that are controlled."""
        stations = self.connections
        is_controlled = kvar and stations.takes_kvar.any()
        if not (is_controlled or stations.follows_curve.any()):
            return self.network.capacity(load_kva, stations, rating_factor, present)
        feeder = self.network.capacity(load_kva, replace(stations, kvar_columns=True), rating_factor, present)
        if is_controlled:
            return ControlledCapacity(feeder, stations)
        state = self.network.initial_state if present is None else present.state
        factors = np.broadcast_to(rating_factor, (len(load_kva), rating_factor.shape[-1]))
        conditions = [load.tobytes() + factor.tobytes() for load, factor in zip(load_kva, factors, strict=True)]
        return CurveCapacity(
            feeder, stations, lambda steps, kw: self.on_curves(self.network, state, load_kva[steps], kw), conditions
        )

    def on_curves(self, network: Network, state: State, load_kva: Complexes, station_kw: Floats) -> Complexes:
        """(row, station) power once the inverters have settled on their curves. Each row starts from `state`."""

        def voltage_pu(station_kva: Complexes) -> Floats:
            if state is None:
                flows = network.step(None, load_kva, self.connections, station_kva)[0]
            else:
                rows = zip(load_kva[:, None], station_kva[:, None], strict=True)
                flows = Flows.joined([network.step(state, load, self.connections, kva)[0] for load, kva in rows])
            return np.column_stack([flows.every_voltage_pu[:, own].mean(axis=1) for own in self._voltages_seen])

        return settle_volt_var(self.connections, station_kw, voltage_pu)

    @cached_property
    def _voltages_seen(self) -> list[Ints]:
        """Per station, which of `Flows.every_voltage_pu` it is across."""
        if self.elements.phases is None:
            return list(self.connections.bus[:, None])
        legs = self.elements.phases.buses.legs
        is_own = self.drawing_bus != self.connections.bus
        return [
            legs(bus, "" if is_own[at] else self.connections.phases_of(at)) for at, bus in enumerate(self.drawing_bus)
        ]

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

    def capacity(
        self, load_kva: Complexes | None = None, rating_factor: Floats | None = None, *, kvar: bool = False
    ) -> HostingCapacity:
        """From the network's present state: now, or under (step, load) base loads and (step, rating) factors."""
        return self.grid.capacity(
            self.load_kva[None] if load_kva is None else load_kva,
            self.rating_factor if rating_factor is None else rating_factor,
            self.present,
            kvar=kvar,
        )

    @cached_property
    def _flows(self) -> Flows:
        grid = self.grid
        return grid.network.step(self.present.state, self.load_kva[None], grid.connections, self.station_kva[None])[0]
