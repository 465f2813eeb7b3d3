"""The day plan: a linear program over the day ahead, with the fleet as one pooled battery.

The numbers are those of the equations in docs/day-plan.md.
"""

from dataclasses import dataclass

import numpy as np

from cosim.control.interface import Forecast, Observation
from cosim.control.rolling.backlog import Backlog
from cosim.control.rolling.pooled_fleet import PooledFleet
from cosim.control.rolling.settings import RollingSettings
from cosim.control.rolling.station_power import (
    StationPower,
    add_peaks,
    add_station_power,
    capacity_under,
    charges_that_apply,
    left_for_the_fleet,
)
from cosim.control.rolling.survey import Survey
from cosim.control.solvers.choice import open_session
from cosim.control.solvers.diagnosis import explained
from cosim.control.solvers.model import SolverError
from cosim.control.solvers.outer import CutPool, solve_with_cuts
from cosim.core.arrays import Flags, Floats, Ints
from cosim.core.clock import DAY_S

PERIOD_S = 1800.0
_LAST_CHANCE_S = 2 * 3600.0  # before the run's end, from when planned energy can no longer be put off
_RELUCTANCE = 0.1  # in usual prices, on a kWh that is sold beyond the plan's


@dataclass(frozen=True)
class DayPlan:
    """What the window is told."""

    edges_s: Floats
    stored_kwh: Floats  # at each edge: what is to be put into the batteries from now until then
    given_kwh: Floats  # likewise, what is to be taken out of them for the grid
    worth_per_kwh: Floats  # per period: of a kWh in a battery
    premium: float  # on a planned kWh: it pays for starting a charge
    least_worth: float  # of a planned kWh: high where the run's end leaves no time to make it up
    refill_worth: float  # the least that an unplanned sale costs: likewise high near the run's end
    kept_kwh: float  # above its reserve: what a vehicle that sells should keep, to last until energy is cheaper
    peak_kw: Floats  # (demand charge, station): the import to hold
    busy: Floats  # per period: the vehicles that passengers are expected to keep busy
    vehicle_per_hour: float  # what a vehicle's time is worth now
    usual_price: float  # the size of a price, for weights to be scaled by
    storage_kwh: Floats  # (edge, dispatched battery)
    storage_worth: Floats  # (period, dispatched battery): of a kWh in it

    @property
    def is_last_chance(self) -> bool:
        return bool(np.isfinite(self.least_worth))

    def to_store(self, until_s: float) -> float:
        kwh = float(np.interp(until_s, self.edges_s, self.stored_kwh))
        return kwh if kwh > 1e-6 else 0.0

    def sells_between(self, edges_s: Floats) -> Flags:
        """Per stretch between these edges."""
        return np.asarray(np.diff(np.interp(edges_s, self.edges_s, self.given_kwh)) > 1e-6)

    def to_give(self, until_s: float) -> float:
        return float(np.interp(until_s, self.edges_s, self.given_kwh))

    def sale_costs(self, until_s: float, charge_efficiency: float) -> tuple[float, float]:
        """Of a kWh out of a battery: within the plan's sales, and beyond them, where it must be bought back."""
        worth = max(self.worth_at(until_s), float(self.worth_per_kwh[0]), 0.0)
        beyond = max(worth, self.usual_price / charge_efficiency, self.refill_worth) + _RELUCTANCE * self.usual_price
        return worth - self.premium, beyond

    def worth_at(self, time_s: float) -> float:
        return float(self.worth_per_kwh[np.searchsorted(self.edges_s[1:-1], time_s)])

    def storage_at(self, time_s: float) -> tuple[Floats, Floats]:
        """Per dispatched battery: its level, and the worth of a kWh in it."""
        level_kwh = np.array([np.interp(time_s, self.edges_s, own) for own in self.storage_kwh.T])
        return level_kwh, self.storage_worth[np.searchsorted(self.edges_s[1:-1], time_s)]

    def planned_worth(self, until_s: float) -> float:
        """Of a kWh that the plan counts on."""
        worth = max(float(self.worth_per_kwh[0]), self.worth_at(until_s))
        return max(worth + abs(worth) / 2 + self.premium, self.least_worth)


class DayPlanner:
    saved_state = ("pool", "backlog")

    def __init__(self, settings: RollingSettings, *, sees_grid: bool) -> None:
        self.settings = settings
        self.sees_grid = sees_grid
        self.pool = CutPool()
        self.backlog = Backlog()

    def plan(self, observation: Observation, forecast: Forecast, survey: Survey, reached_kw: Floats) -> DayPlan:
        """`reached_kw` are the peaks that will be billed whatever follows."""
        day, power = pooled_day(observation, forecast, survey, self.settings, sees_grid=self.sees_grid)
        edges = day.conditions.edges
        vehicle_per_hour = day.take_out_of_service(power.charging_kw, power.giving_kw)
        energy, balance = day.pool_batteries(power.charging_kw, power.giving_kw)
        day.keep_in_band(energy)
        day.restore_storage(power.storage)
        day.share_between_stations(power.charging_kw)
        applies = charges_that_apply(observation, edges)
        above_kw = add_peaks(day.model, power.import_kw, applies, reached_kw, _peak_prices(observation, edges))

        values, duals = solve_day(day, power, self.pool)
        stored_kwh = values[power.charging_kw].sum(axis=1) * day.stored_per_kw
        given_kw = 0.0 if power.giving_kw is None else values[power.giving_kw].sum(axis=1)
        is_last_chance = observation.system.clock.end_s - observation.time_s <= _LAST_CHANCE_S
        edges_s = edges.astype(float) * observation.system.clock.step_s
        if observation.system.demand_charges:  # catching up would set a new peak
            self.backlog.follow(edges_s, np.append(day.start_kwh, values[energy]))
        return DayPlan(
            edges_s=edges_s,
            stored_kwh=np.append(0, stored_kwh.cumsum()),
            given_kwh=np.append(0, (given_kw * day.drawn_per_kw).cumsum()),
            worth_per_kwh=-duals[balance],
            premium=day.premium() * self.backlog.insistence(day.capacity_kwh),
            least_worth=2 * day.end_worth if is_last_chance and day.start_kwh < day.target_kwh else -np.inf,
            refill_worth=2 * day.end_worth if is_last_chance else 0.0,
            kept_kwh=day.use_until_cheaper(),
            peak_kw=reached_kw + values[above_kw],
            busy=day.busy,
            vehicle_per_hour=vehicle_per_hour,
            usual_price=day.usual_price,
            storage_kwh=np.vstack([observation.storage_kwh[power.storage.station], values[power.storage.kwh]]),
            storage_worth=-duals[power.storage.balance],
        )


def pooled_day(
    observation: Observation, forecast: Forecast, survey: Survey, settings: RollingSettings, *, sees_grid: bool
) -> tuple[PooledFleet, StationPower]:
    """The day ahead, with only the stations in its model so far."""
    conditions = forecast.outlook.conditions(_day_edges(observation))
    conditions = left_for_the_fleet(observation, conditions, settings.safety_margin)
    capacity = capacity_under(observation, conditions, binds=False) if sees_grid else None
    day = PooledFleet(observation, forecast, survey, conditions, settings)
    power = add_station_power(day.model, observation, conditions, conditions.solar_kw, capacity, settings, whole=False)
    return day, power


def solve_day(day: PooledFleet, power: StationPower, pool: CutPool) -> tuple[Floats, Floats]:
    """The variables' values, and the rows' duals."""
    program, coupling = power.coupled(day.model.program())
    solution = solve_with_cuts(open_session(program, "highs"), program, coupling, pool, np.inf, 0.0)
    if solution.values is None or solution.duals is None:
        raise SolverError(f"the day plan: {explained(program, solution).status}")
    return solution.values, solution.duals


def _day_edges(observation: Observation) -> Ints:
    """Steps. Periods end on the clock's half hours, as prices and agreements do."""
    clock = observation.system.clock
    last = min(observation.step + int(np.ceil(DAY_S / clock.step_s)), clock.steps)
    steps = np.arange(observation.step, last)
    period = (clock.time_of_day_s(np.zeros(1))[0] + steps * clock.step_s) // PERIOD_S
    return np.append(steps[np.diff(period, prepend=-1) != 0], last)


def _peak_prices(observation: Observation, edges: Ints) -> Floats:
    """A higher peak also serves the days beyond this plan, so the plan bears only its own share of the price."""
    return np.array(
        [
            charge.price_per_kw * charge.steps[edges[0] : edges[-1]].sum() / max(charge.steps[edges[0] :].sum(), 1)
            for charge in observation.system.demand_charges
        ]
    )
