"""An observation and a forecast in, instructions out."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from cosim.control.expected_demand import ExpectedDemand
from cosim.core.arrays import Flags, Floats, Ints, Labels
from cosim.core.system import System
from grids.arrays import Complexes
from grids.grid import Measurement
from transport.demand import Requests, Trips
from transport.instructions import Instructions
from transport.world import Vehicles


@dataclass(frozen=True)
class Observation:
    """The world at the start of a control period. The grid's answers are worked out when asked for."""

    system: System
    step: int
    time_s: float
    vehicles: Vehicles
    waiting: Requests  # passengers with no vehicle yet
    waiting_trips: Trips  # theirs
    road_bookings: Mapping[tuple[int, int], int]  # (road, step) of limited capacity to vehicles under way
    grid: Measurement
    charging_kw: Floats  # what each station's plugs gave in the step before
    solar_kw: Floats  # available at each station now
    storage_kwh: Floats
    net_limit_kw: float = np.inf  # what demand response asks the stations' net load to stay under now

    @property
    def bus_kva(self) -> Complexes:
        """The base load now."""
        return self.system.grid.elements.by_bus(self.grid.load_kva)

    @property
    def station_kw(self) -> Floats:
        """What each station drew from the grid in the step before; export is negative."""
        return self.grid.station_kva.real.copy()

    @property
    def voltage_pu(self) -> Floats:
        """Per bus, under the base load now and the stations' last power. NaN if there is no solution."""
        return self.grid.voltage_pu

    @property
    def loading_percent(self) -> Floats:
        """Per branch, in the same power flow. NaN where unrated."""
        return self.grid.loading_percent

    @property
    def connection_kw(self) -> Floats:
        """What each station may import in this step by its connection agreement; inf for no limit."""
        return np.array(self.system.connection_kw[min(self.step, self.system.clock.steps - 1)])

    @cached_property
    def room_kw(self) -> Floats:
        """The most that each station could draw now, if it alone were charging."""
        full = np.minimum(self.system.stations.full_kw, self.connection_kw)
        return np.asarray(full * self.grid.capacity().safe_share(np.diag(full), np.zeros(len(full), np.int64)))


@dataclass(frozen=True)
class Conditions:
    """What is expected in each of some periods. Prices and sun are means, and the rest is the period's worst."""

    edges: Ints  # steps
    hours: Floats
    price_per_kwh: Floats
    load_kva: Complexes
    solar_kw: Floats
    charger_plugs: Ints
    rating_factor: Floats
    connection_kw: Floats
    export_price_per_kwh: Floats
    net_limit_kw: Floats

    @property
    def may_give(self) -> Flags:
        """Per period: whether a plan may take energy out of a battery. Under a negative price, waste would pay."""
        return np.asarray((self.price_per_kwh >= 0) | (self.net_limit_kw < 0))


class Outlook(Protocol):
    """The forecast beyond the horizon, worked out when it is asked for."""

    @property
    def demand(self) -> ExpectedDemand: ...

    def conditions(self, edges: Ints) -> Conditions:
        """`edges` are rising steps, from this one to at most the run's end."""
        ...

    def load_kva(self, steps: Ints) -> Complexes:
        """(step, load) base load, for consecutive steps from this one on."""
        ...


@dataclass(frozen=True)
class Forecast:
    """What is expected over the horizon, from this step on."""

    requests: Requests  # not made yet
    bus_kva: Complexes  # (step, bus) base load
    price_per_kwh: Floats  # per step
    solar_kw: Floats  # (step, station)
    samples: tuple[Requests, ...]  # equally likely futures, of which `requests` is the first
    charger_plugs: Ints  # (step, charger): those in service
    rating_factor: Floats  # (step, rating): on each branch's, then each substation's
    connection_kw: Floats  # (step, station): by the connection agreement; inf for no limit
    foreseen: bool  # whether `requests` are the run's own, and not examples
    outlook: Outlook
    load_kva: Complexes  # (step, load): `bus_kva` as the network takes it
    export_price_per_kwh: Floats  # (step, station)
    net_limit_kw: Floats  # per step: what demand response asks the stations' net load to stay under; inf for nothing


class Controller(Protocol):
    """Any object with this method can run a fleet."""

    def decide(self, observation: Observation, forecast: Forecast) -> Instructions:
        """Called at the start of each control period, or of each step if the controller has `every_step = True`."""
        ...


@dataclass(frozen=True)
class Solve:
    """How a decision was reached: one row of the `solves` table."""

    solver: str = "none"
    status: str = "rule"  # or optimal, feasible, time_limit, fallback
    objective: float = np.nan
    gap: float = np.nan
    solver_seconds: float = 0.0
    detail: str = ""
    gap_money: float = np.nan  # the gap itself, where the objective is in money


class Plan(Instructions):
    """Instructions that came from an optimiser. With no `solve`, they only carry out an earlier plan."""

    def __init__(self, solve: Solve | None, *, match_passengers: bool = False) -> None:
        super().__init__(match_passengers=match_passengers)
        self.solve = solve
        self.marginal_cost: Floats | None = None  # per station and kWh
        self.held_back_by: Labels | None = None  # per station: the limit that keeps it from drawing more, or ""
        self.trim: Callable[[Floats], Floats] | None = None  # from what the plugs would give in this step, to caps
        self.has_end_target = False  # whether it aims at `System.end_target_kwh`
