"""An observation and a forecast in, instructions out."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from cosim.core.arrays import Floats, Ints
from cosim.core.clock import DAY_S
from cosim.core.system import System
from grids.balanced import powerflow
from grids.balanced.capacity import Room
from grids.balanced.feeder import Complexes
from transport.demand import Requests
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
    road_bookings: Mapping[tuple[int, int], int]  # (road, step) of limited capacity to vehicles under way
    bus_kva: Complexes  # the base load now
    station_kw: Floats  # what each station drew from the grid in the step before; export is negative
    charging_kw: Floats  # what its plugs gave in that step
    solar_kw: Floats  # available at each station now
    storage_kwh: Floats

    @property
    def voltage_pu(self) -> Floats:
        """Per bus, under the base load now and the stations' last power. NaN if there is no solution."""
        return np.asarray(self._flow.bus_voltage_pu[0])

    @property
    def loading_percent(self) -> Floats:
        """Per branch, in the same power flow. NaN where unrated."""
        percent = powerflow.branch_flow(self._flow).loading_percent[0]
        return np.asarray(percent / self.system.grid.rating_factor[: len(percent)])

    @property
    def _usual_price(self) -> float:
        """The mean over the day around now."""
        half_day = int(DAY_S / 2 / self.system.clock.step_s)
        return float(self.system.price_per_kwh[max(self.step - half_day, 0) : self.step + half_day + 1].mean())

    def _open_plugs(self, forecast: "Forecast") -> Ints:
        """(slot, charger): the plugs that are in service throughout, and that no unmanaged vehicle holds now."""
        plugs, held = forecast.charger_plugs, self.vehicles.charger[~self.vehicles.managed]
        plugs = plugs.reshape(-1, self.system.clock.period_steps, plugs.shape[1]).min(axis=1)
        return np.asarray(np.maximum(plugs - np.bincount(held[held >= 0], minlength=plugs.shape[1]), 0))

    @cached_property
    def room_kw(self) -> Floats:
        """The most that each station could draw now, if it alone were charging."""
        stations = self.system.stations
        full = np.bincount(stations.charger_station, stations.charger_plugs * stations.charger_kw)
        room = Room(self.system.grid, self.bus_kva[None])
        return np.asarray(full * room.safe_share(np.diag(full), np.zeros(len(full), np.int64)))

    @cached_property
    def _flow(self) -> powerflow.Flow:
        return self.system.grid.flow(self.bus_kva[None], self.station_kw[None])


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


class Controller(Protocol):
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


class Plan(Instructions):
    """Instructions that came from an optimiser. With no `solve`, they only carry out an earlier plan."""

    def __init__(self, solve: Solve | None, *, match_passengers: bool = False) -> None:
        super().__init__(match_passengers=match_passengers)
        self.solve = solve
        self.marginal_cost: Floats | None = None  # per station and kWh
