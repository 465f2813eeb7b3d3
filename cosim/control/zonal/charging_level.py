"""The power that the whole fleet's charging should stay under, found from a plan of the day ahead."""

import math
from dataclasses import dataclass

import numpy as np

from cosim.control.interface import Forecast, Observation
from cosim.control.rolling.day_plan import pooled_day, solve_day
from cosim.control.rolling.places import Places
from cosim.control.rolling.pooled_fleet import PooledFleet
from cosim.control.rolling.settings import RollingSettings
from cosim.control.rolling.survey import survey_demand
from cosim.control.solvers.model import Cost
from cosim.control.solvers.outer import CutPool
from cosim.control.zonal.settings import ZoneModelSettings
from cosim.core.arrays import Floats
from cosim.core.clock import DAY_S
from cosim.core.system import System

_REPLAN_S = 3600.0
_MARGIN = 1.1  # on the planned level: single vehicles and zones cannot use all of it all the time
_AMPLE_SOC = 0.8
_PRUDENT_BUSY = 0.5  # the share of the fleet that is driving
_LEAST_PRICE = 0.01  # per kW, so that a level is no higher than it need be even if peaks cost nothing


@dataclass(frozen=True)
class Level:
    kw: float
    least_kwh: Floats  # per slot: the least that the fleet can hold at its end, if `kw` is to suffice from then on


class ChargingLevel:
    """A level that has been used stays for a day: charging up to it sets no new peak."""

    saved_state = ("_kw", "_set_at_s", "_next_plan_s", "_edges_s", "_least_kwh", "_pool")

    def __init__(self, settings: ZoneModelSettings, *, sees_grid: bool) -> None:
        self.settings = settings
        self.sees_grid = sees_grid
        self._kw = 0.0
        self._set_at_s = 0.0
        self._next_plan_s = 0.0
        self._edges_s: Floats = np.zeros(1)
        self._least_kwh = np.zeros(1)  # at each edge
        self._pool = CutPool()
        self._places: Places | None = None

    def now(self, observation: Observation, forecast: Forecast, slots: int, plug_kw: float) -> Level:
        """`usual_charging_kw` if the case gives it. A planned level is a whole number of plugs of `plug_kw`."""
        if self.settings.usual_charging_kw is not None:
            return Level(self.settings.usual_charging_kw, np.zeros(slots))
        if observation.time_s >= self._next_plan_s:
            self._plan(observation, forecast)
        ends_s = observation.time_s + (np.arange(slots) + 1) * observation.system.clock.period_s
        plugs = max(math.ceil(self._kw / plug_kw), 1)
        return Level(plugs * plug_kw, np.interp(ends_s, self._edges_s, self._least_kwh))

    def _plan(self, observation: Observation, forecast: Forecast) -> None:
        now_s = observation.time_s
        reached_kw = self._kw if now_s < self._set_at_s + DAY_S else 0.0
        day, planned_kw = self._lowest_level(observation, forecast, reached_kw)
        if planned_kw > reached_kw + 1e-6 or not reached_kw:
            self._kw = planned_kw * (1.0 if reached_kw else _MARGIN)
            self._set_at_s = now_s
        self._next_plan_s = now_s + _REPLAN_S

        # Backwards from the end target, with the fleet charging at the level, less its margin.
        gains_kwh = self._kw / _MARGIN * day.stored_per_kw - day.use_kw * day.conditions.hours
        still_to_gain_kwh = np.append(gains_kwh[::-1].cumsum()[::-1], 0)
        self._edges_s = day.conditions.edges.astype(float) * observation.system.clock.step_s
        self._least_kwh = np.minimum(day.target_kwh - still_to_gain_kwh, day.full_kwh)

    def _lowest_level(
        self, observation: Observation, forecast: Forecast, reached_kw: float
    ) -> tuple[PooledFleet, float]:
        """(13) of docs/zone-models.md: the day plan, with a price on the most that the fleet charges in any period."""
        system = observation.system
        settings = RollingSettings(safety_margin=self.settings.safety_margin, end_margin_soc=0.0)
        self._places = self._places or Places(system)
        survey = survey_demand(observation, forecast, self._places)
        day, power = pooled_day(observation, forecast, survey, settings, sees_grid=self.sees_grid)
        day.target_kwh = self._target_kwh(day, is_first=not reached_kw)
        if not forecast.outlook.demand.days and observation.time_s < DAY_S:
            day.use_kw = np.maximum(day.use_kw, _prudent_use_kw(system))
        model = day.model
        if power.giving_kw is not None:  # the zone models sell nothing
            model.bound(power.giving_kw, upper=0)
        day.take_out_of_service(power.charging_kw, None)
        day.keep_in_band(day.pool_batteries(power.charging_kw, None)[0])

        level = model.variables(1, lower=reached_kw)
        total = (np.repeat(day.periods, len(system.stations)), power.charging_kw.ravel(), 1)
        each_period = (day.periods, np.repeat(level, len(day.periods)), -1)
        model.constrain("charging level", len(day.periods), total, each_period, upper=0)
        slots = day.conditions.hours.sum() * 3600 / system.clock.period_s
        model.minimise(Cost(level, max(self.settings.gamma * self.settings.gamma_peak * slots, _LEAST_PRICE)))

        return day, float(solve_day(day, power, self._pool)[0][level[0]])

    def _target_kwh(self, day: PooledFleet, *, is_first: bool) -> float:
        """Without an end target, a level need only sustain the fleet. The run's end is then no reason to raise it."""
        if self.settings.end_soc is not None:
            return self.settings.end_soc * day.capacity_kwh
        sees_the_end = day.conditions.edges[-1] == day.system.clock.steps
        return 0.0 if sees_the_end and not is_first else min(day.start_kwh, _AMPLE_SOC * day.capacity_kwh)


def _prudent_use_kw(system: System) -> float:
    """What the fleet is taken to use at least, until a whole day's demand has been seen."""
    roads = system.roads
    fleet = system.fleet
    kmh = 3600 * np.median(roads.length_km / np.maximum(roads.seconds[0], 1.0))
    each_kw = _PRUDENT_BUSY * kmh * fleet.kwh_per_km + (1 - _PRUDENT_BUSY) * fleet.idle_kw
    return float(each_kw @ fleet.managed)
