"""The parts of a case that a controller may know in advance."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from cosim.core.arrays import Floats, Ints
from cosim.core.clock import Clock
from cosim.core.demand_charges import DemandCharge
from grids.grid import Grid
from grids.plants import Plants
from transport.demand import Fares
from transport.fleet import Fleet, Stations
from transport.roads import Roads
from transport.routing import Router, closest
from transport.zones import Zones

COMPILE_ABOVE_VEHICLE_STEPS = 50_000


@dataclass(frozen=True)
class System:
    """Holds no passenger and no base load: those reach a controller only by observation and forecast."""

    clock: Clock
    roads: Roads
    position: Floats  # (node, 2): longitude and latitude; NaN where not known
    zones: Zones
    fleet: Fleet
    stations: Stations
    grid: Grid
    plants: Plants
    fares: Fares
    price_per_kwh: Floats  # per step
    price_factor: Floats  # per station
    usual_load_kw: Floats  # per bus: its nominal load
    maintenance_per_km: float
    connection_kw: Floats  # (step, station): the most that each may import by its agreement; inf for no limit
    demand_charges: tuple[DemandCharge, ...]
    plug_in_cost: float  # each time that a vehicle takes a plug
    end_kwh: float | None  # what the managed vehicles are to hold at the run's end, if the case says
    export_price_per_kwh: Floats  # (step, station); zero where exports are not paid
    wear_per_kwh: float  # on what vehicles give back, at the plug
    has_responses: bool = False  # whether the case has a demand-response event

    @cached_property
    def supports_grid(self) -> bool:
        """Whether the stations are more than loads."""
        equipment = self.plants.dispatched | self.grid.connections.takes_kvar
        must_curtail = self.plants.solar_kwp.any() and (self.export_price_per_kwh < 0).any()
        return bool(self.fleet.can_discharge or self.has_responses or equipment.any() or must_curtail)

    @cached_property
    def most_export_kw(self) -> Floats:
        """Per station, by its own ratings."""
        return np.minimum(self.plants.export_kw, self.grid.connections.max_export_kw)

    @cached_property
    def router(self) -> Router:
        return Router(self.roads, compiled=len(self.fleet) * self.clock.steps > COMPILE_ABOVE_VEHICLE_STEPS)

    @property
    def end_target_kwh(self) -> float:
        """What a controller with a day plan leaves in the managed vehicles: by default, what they began with."""
        return float(self.fleet.start_kwh @ self.fleet.managed) if self.end_kwh is None else self.end_kwh

    def with_plugs(self, charger_plugs: Ints) -> "System":
        system = replace(self, stations=replace(self.stations, charger_plugs=charger_plugs))
        vars(system)["router"] = self.router  # the roads are the same, and a router takes long to build
        return system

    @property
    def closest_station(self) -> Ints:
        """Per node, by distance, among stations with a plug; -1 if none can be reached."""
        return self._closest[0]

    @property
    def charger_km(self) -> Floats:
        """Per node, the distance to `closest_station`."""
        return self._closest[1]

    @cached_property
    def _closest(self) -> tuple[Ints, Floats]:
        usable = np.unique(self.stations.charger_station[self.stations.charger_plugs > 0])
        best, km = closest(self.roads, self.stations.node[usable])
        return np.append(usable, -1)[best], km if len(usable) else np.zeros(len(km))
