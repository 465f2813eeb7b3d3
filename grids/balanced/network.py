"""A balanced radial feeder behind the interface of a network. It has no state, so any steps can be solved at once."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np

from grids.arrays import Complexes, Floats
from grids.balanced import powerflow
from grids.balanced.capacity import FeederCapacity
from grids.balanced.distflow import DistFlow
from grids.balanced.feeder import Feeder
from grids.connections import Connections
from grids.elements import Elements, Flows
from grids.headroom import Search
from grids.network import Network, Present, State


class BalancedNetwork(Network):
    def __init__(
        self, feeder: Feeder, pandapower_json: str = "", ignored: tuple[str, ...] = (), degrees: Floats | None = None
    ) -> None:
        self.feeder = feeder
        self.elements = feeder.elements
        self.ignored = ignored
        self._pandapower_json = pandapower_json
        self._degrees = degrees

    @property
    def bus_degrees(self) -> Floats | None:
        return self._degrees if self._degrees is not None and np.isfinite(self._degrees).any() else None

    def with_limits(self, elements: Elements) -> "BalancedNetwork":
        own = self.feeder
        branches = replace(
            own.branches,
            rating_a=elements.branches.rating_a,
            rating_kva=elements.branches.rating_kva,
            winding_kv=np.where(elements.branches.rated_by_current[:, None], own.branches.winding_kv, np.nan),
        )
        feeder = replace(
            own,
            buses=replace(own.buses, min_pu=elements.buses.min_pu, max_pu=elements.buses.max_pu),
            branches=branches,
            substation_kva=elements.sources.rating_kva,
            supply_limit=elements.sources.supply_limit,
        )
        return BalancedNetwork(feeder, self._pandapower_json, self.ignored, self._degrees)

    def step(
        self, state: State, load_kva: Complexes, stations: Connections, station_kva: Complexes
    ) -> tuple[Flows, State]:
        demand = self.feeder.per_unit(load_kva) + station_kva @ self.feeder.demand_per_kva(stations.bus)
        return powerflow.flows(powerflow.solve(self.feeder, demand)), None

    def capacity(
        self, load_kva: Complexes, stations: Connections, rating_factor: Floats, present: Present | None = None
    ) -> FeederCapacity:
        return FeederCapacity(self._distflow, load_kva, stations, rating_factor)

    def headroom_searches(self, probes: Connections) -> list[Search]:
        from grids.balanced.headroom import feeder_searches  # numba is slow to import

        return feeder_searches(self.feeder, probes.bus, probes.kva(np.ones(len(probes.bus))))

    def relaxation_gap(self, load_kva: Complexes) -> Mapping[str, float] | None:
        from grids.balanced.relaxation import relaxation_gap

        gap = relaxation_gap(self.feeder, self.feeder.per_unit(load_kva[None])[0])
        return None if gap is None else vars(gap)

    def files(self) -> Mapping[str, str]:
        return {"network.json": self._pandapower_json}

    @cached_property
    def _distflow(self) -> DistFlow:
        return DistFlow(self.feeder)
