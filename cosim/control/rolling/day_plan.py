"""The day plan: a linear program over the day ahead, with the fleet as one pooled battery.

The numbers are those of the equations in docs/day-plan.md.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from cosim.control.interface import Conditions, Forecast, Observation
from cosim.control.rolling.backlog import Backlog
from cosim.control.rolling.settings import RollingSettings
from cosim.control.rolling.station_power import (
    add_peaks,
    add_station_power,
    capacity_under,
    charges_that_apply,
    left_for_the_fleet,
)
from cosim.control.rolling.storage import Storage
from cosim.control.rolling.survey import Survey
from cosim.control.solvers.choice import open_session
from cosim.control.solvers.diagnosis import explained
from cosim.control.solvers.model import Cost, Model, SolverError, Term
from cosim.control.solvers.outer import CutPool, solve_with_cuts
from cosim.core.arrays import Flags, Floats, Ints
from cosim.core.clock import DAY_S

PERIOD_S = 1800.0
EMPTY_KM_WEIGHT = 5.0  # an empty km counts for this many times what it costs
_TIERS = 8  # of the vehicles that are taken out of service to charge
_PLUG_USE = 0.8  # of a plug's power: it stands empty between vehicles, and a vehicle has its way there
_BUSY_ERROR = 0.1  # of the number of busy vehicles, beside chance
_NEARBY_S = 600.0  # a station this much further away draws 1/e as many vehicles
_FULL_SOC = 0.92
_LOW_BANDS = ((0.2, 0.05), (0.1, 1.0))  # (share of the batteries above the reserve, usual prices per kWh and hour)
_END_MARGIN_HOURS = 0.05  # of the fleet's use
_LAST_CHANCE_S = 2 * 3600.0  # before the run's end, from when planned energy can no longer be put off
_CHEAPER = 0.8  # of the highest price so far
_BUSIER = 2.0  # times the mean use: what a busy vehicle takes
# In usual prices per kWh:
_LEVELLING = 0.05  # between the first vehicle at a plug and the last
_OFF_SHARE = 0.02  # beyond a station's share
_SOONER = 0.0005  # for each hour that energy is held
_SHORT_OF_TOMORROW = 3.0
_LEAST_PREMIUM = 4.0
_RELUCTANCE = 0.1  # on a kWh that is sold beyond the plan's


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
        edges = _edges(observation)
        conditions = left_for_the_fleet(observation, forecast.outlook.conditions(edges), self.settings.safety_margin)
        capacity = capacity_under(observation, conditions, binds=False) if self.sees_grid else None
        day = _Day(observation, forecast, survey, conditions, self.settings)
        power = add_station_power(
            day.model, observation, conditions, conditions.solar_kw, capacity, self.settings, whole=False
        )
        vehicle_per_hour = day.take_out_of_service(power.charging_kw, power.giving_kw)
        energy, balance = day.pool_batteries(power.charging_kw, power.giving_kw)
        day.keep_in_band(energy)
        day.restore_storage(power.storage)
        day.share_between_stations(power.charging_kw)
        applies = charges_that_apply(observation, edges)
        above_kw = add_peaks(day.model, power.import_kw, applies, reached_kw, _peak_prices(observation, edges))

        program, coupling = power.coupled(day.model.program())
        solution = solve_with_cuts(open_session(program, "highs"), program, coupling, self.pool, np.inf, 0.0)
        if solution.values is None or solution.duals is None:
            raise SolverError(f"the day plan: {explained(program, solution).status}")
        stored_kwh = solution.values[power.charging_kw].sum(axis=1) * day.stored_per_kw
        given_kw = 0.0 if power.giving_kw is None else solution.values[power.giving_kw].sum(axis=1)
        is_last_chance = observation.system.clock.end_s - observation.time_s <= _LAST_CHANCE_S
        edges_s = edges.astype(float) * observation.system.clock.step_s
        if observation.system.demand_charges:  # catching up would set a new peak
            self.backlog.follow(edges_s, np.append(day.start_kwh, solution.values[energy]))
        return DayPlan(
            edges_s=edges_s,
            stored_kwh=np.append(0, stored_kwh.cumsum()),
            given_kwh=np.append(0, (given_kw * day.drawn_per_kw).cumsum()),
            worth_per_kwh=-solution.duals[balance],
            premium=day.premium() * self.backlog.insistence(day.capacity_kwh),
            least_worth=2 * day.end_worth if is_last_chance and day.start_kwh < day.target_kwh else -np.inf,
            refill_worth=2 * day.end_worth if is_last_chance else 0.0,
            kept_kwh=day.use_until_cheaper(),
            peak_kw=reached_kw + solution.values[above_kw],
            busy=day.busy,
            vehicle_per_hour=vehicle_per_hour,
            usual_price=day.usual_price,
            storage_kwh=np.vstack([observation.storage_kwh[power.storage.station], solution.values[power.storage.kwh]]),
            storage_worth=-solution.duals[power.storage.balance],
        )


class _Day:
    """The managed vehicles as one battery, and the constraints on it."""

    def __init__(
        self,
        observation: Observation,
        forecast: Forecast,
        survey: Survey,
        conditions: Conditions,
        settings: RollingSettings,
    ) -> None:
        system = observation.system
        fleet = system.fleet
        self.system = system
        self.survey = survey
        self.conditions = conditions
        self.settings = settings
        self.model = Model()
        self.periods = np.arange(len(conditions.hours))
        self.vehicles = int(fleet.managed.sum())
        self.capacity_kwh = float(fleet.battery_kwh @ fleet.managed)
        self.start_kwh = float(observation.vehicles.arrival_kwh @ fleet.managed)
        self.target_kwh = system.end_target_kwh
        self.stored_per_kw = conditions.hours * self._mean(fleet.charge_efficiency)
        self.drawn_per_kw = conditions.hours / self._mean(fleet.discharge_efficiency)
        mean_price = float(np.abs(system.price_per_kwh).mean() * system.price_factor.mean())
        self.usual_price = max(mean_price, survey.typical.fare / 1000)
        # A fifth of a battery short at the end is as bad as a passenger left unserved.
        self.end_worth = max(settings.unserved_penalty / (self._mean(fleet.battery_kwh) / 5), 20 * self.usual_price)

        middles_s = (conditions.edges[1:] + conditions.edges[:-1]) / 2 * system.clock.step_s
        busy, km_per_hour = survey.workload(system, forecast, middles_s)
        # Unmanaged vehicles take their share of the work, and no fleet can be more than fully busy.
        share = np.minimum(fleet.managed.mean(), self.vehicles / np.maximum(busy, 1e-9))
        self.busy = share * busy
        standing_kw = (self.vehicles - self.busy) * self._mean(fleet.idle_kw)
        self.use_kw = share * km_per_hour * self._mean(fleet.kwh_per_km) + standing_kw

    def pool_batteries(self, charging_kw: Ints, giving_kw: Ints | None) -> tuple[Ints, Ints]:
        """(1). Returns the energy at each period's end, and the rows whose duals are the worth of a kWh."""
        periods = self.periods
        stations = charging_kw.shape[1]
        given = -self.use_kw * self.conditions.hours
        given[0] += self.start_kwh
        energy = self.model.variables(len(periods), lower=-np.inf, upper=self.capacity_kwh)
        sold = (
            []
            if giving_kw is None
            else [(np.repeat(periods, stations), giving_kw.ravel(), np.repeat(self.drawn_per_kw, stations))]
        )
        balance = self.model.constrain(
            "fleet's energy",
            len(periods),
            (periods, energy, 1),
            (periods[1:], energy[:-1], -1),
            (np.repeat(periods, stations), charging_kw.ravel(), -np.repeat(self.stored_per_kw, stations)),
            *sold,
            lower=given,
            upper=given,
        )
        if giving_kw is not None:
            self._limit_sales(giving_kw)
        self.model.minimise(Cost(energy, -_SOONER * self.usual_price * self.conditions.hours))
        return energy, balance

    def take_out_of_service(self, charging_kw: Ints, giving_kw: Ints | None) -> float:
        """(5): each further vehicle at a plug is missed more. Returns what the first one's hour costs now."""
        model = self.model
        stations = self.system.stations
        top_kw = _PLUG_USE * np.minimum(stations.charger_kw, self._mean(self.system.fleet.max_charge_kw.clip(0, 1e6)))
        of_station = stations.charger_station[:, None] == np.arange(len(stations))
        plugs = np.maximum(stations.charger_plugs, self.conditions.charger_plugs.max(axis=0))  # some may be out now
        most_kw = (self.conditions.charger_plugs * top_kw) @ of_station
        cells = np.arange(most_kw.size)
        at_plugs: list[Term] = [(cells, charging_kw.ravel(), 1)]
        if giving_kw is not None:  # counted by what the same plugs and vehicles could charge
            out_kw = np.minimum(stations.charger_kw, max(self._mean(self.system.fleet.max_discharge_kw), 1e-3))
            slower = ((plugs * top_kw) @ of_station) / ((plugs * out_kw) @ of_station + 1e-9)
            at_plugs.append((cells, giving_kw.ravel(), np.tile(np.maximum(slower, _PLUG_USE), len(self.periods))))
        model.constrain("plugs", most_kw.size, *at_plugs, upper=most_kw.ravel())

        # The fastest plugs are taken first. The first tiers are the smallest, as they are the most used.
        plug_kw = np.sort(np.repeat(top_kw, np.minimum(plugs, self.vehicles)))[::-1][: self.vehicles]
        plugged = np.linspace(0, 1, _TIERS + 1) ** 2 * len(plug_kw)
        tier_kw = np.diff(np.interp(plugged, np.arange(len(plug_kw) + 1), np.append(0, plug_kw.cumsum())))
        missed = chance_missed(self.vehicles - (plugged[1:] + plugged[:-1]) / 2, self.busy[:, None])
        trip = self.survey.typical
        per_hour = missed * self.settings.expected_fares * trip.fare * 3600 / max(trip.seconds, 600.0)
        per_kwh = per_hour * np.diff(plugged) / np.maximum(tier_kw, 1e-9)
        per_kwh = np.minimum(per_kwh, self.end_worth / 2) + _LEVELLING * self.usual_price * np.arange(_TIERS) / _TIERS

        tiers = model.variables(per_kwh.size, upper=np.tile(tier_kw, len(self.periods))).reshape(per_kwh.shape)
        total = [(np.repeat(self.periods, len(stations)), *term[1:]) for term in at_plugs]
        spared = (np.repeat(self.periods, _TIERS), tiers.ravel(), -1)
        model.constrain("vehicles to spare", len(self.periods), *total, spared, upper=0)
        model.minimise(Cost(tiers, per_kwh * self.conditions.hours[:, None]))
        return float(per_hour[0, 0])

    def keep_in_band(self, energy: Ints) -> None:
        """(6), (7). Batteries differ, so some are empty or full well before the pool is."""
        fleet = self.system.fleet
        per_hour = self.usual_price * self.conditions.hours
        reserve_kwh = float(fleet.reserve_kwh @ fleet.managed)
        for share, prices in _LOW_BANDS:
            self._penalise("low batteries", energy, 1, reserve_kwh + share * self.capacity_kwh, prices * per_hour)
        self._penalise("full batteries", energy, -1, max(_FULL_SOC * self.capacity_kwh, self.target_kwh), per_hour)
        if self.conditions.edges[-1] < self.system.clock.steps:
            self._penalise("end energy", energy[-1:], 1, self.target_kwh, _SHORT_OF_TOMORROW * self.usual_price)
            return
        margin_kwh = self.settings.end_margin_soc * self.capacity_kwh
        aim_kwh = self.target_kwh + margin_kwh + _END_MARGIN_HOURS * self.use_kw[-1]
        self._penalise("end energy", energy[-1:], 1, min(aim_kwh, self.capacity_kwh), self.end_worth)

    def restore_storage(self, storage: Storage) -> None:
        """Station batteries end as they began."""
        start_kwh = self.system.plants.start_kwh[storage.station]
        is_the_end = self.conditions.edges[-1] == self.system.clock.steps
        per_kwh = 2 * self.end_worth if is_the_end else _SHORT_OF_TOMORROW * self.usual_price
        self._penalise("stored at the end", storage.kwh[-1], 1, start_kwh, per_kwh)

    def share_between_stations(self, charging_kw: Ints) -> None:
        """Charging beyond a station's own share draws vehicles from further away, at a small price."""
        model = self.model
        period = np.repeat(self.periods, charging_kw.shape[1])
        total = model.variables(len(self.periods))
        parts = (period, charging_kw.ravel(), 1)
        model.constrain("total power", len(total), parts, (self.periods, total, -1), lower=0, upper=0)
        beyond = model.variables(charging_kw.size)
        rows = np.arange(charging_kw.size)
        shares = (rows, total[period], -np.tile(self._shares(), len(total)))
        model.constrain("stations' shares", len(rows), (rows, parts[1], 1), shares, (rows, beyond, -1), upper=0)
        model.minimise(Cost(beyond, _OFF_SHARE * self.usual_price * self.conditions.hours[period]))

    def premium(self) -> float:
        """Per kWh: enough for a quarter of a battery to pay for a usual way to a station and for plugging in."""
        system = self.system
        start_cost = self.settings.plug_in_penalty + system.plug_in_cost + EMPTY_KM_WEIGHT * self._way_cost()
        return float(max(_LEAST_PREMIUM * self.usual_price, start_cost / (self._mean(system.fleet.battery_kwh) / 4)))

    def use_until_cheaper(self) -> float:
        """The kWh that a busy vehicle uses before the price next falls."""
        price = self.conditions.price_per_kwh
        is_cheaper = price < _CHEAPER * np.maximum.accumulate(price)
        dear = ~np.logical_or.accumulate(is_cheaper)
        return float(_BUSIER * (self.use_kw * self.conditions.hours) @ dear / max(self.vehicles, 1))

    def _way_cost(self) -> float:
        """Of a usual drive to a station."""
        system = self.system
        pickups = self.survey.pickups_per_hour + 1e-9
        way_km = pickups @ np.nan_to_num(system.charger_km[self.survey.places.centre], posinf=0) / pickups.sum()
        return float(way_km * (system.maintenance_per_km + self.usual_price * self._mean(system.fleet.kwh_per_km)))

    def _limit_sales(self, giving_kw: Ints) -> None:
        """A sale costs a visit to a plug for each third of a battery, and takes only what is above the floors."""
        fleet = self.system.fleet
        visit = self.system.plug_in_cost + 2 * self._way_cost()
        per_kwh = visit / (self._mean(fleet.battery_kwh) / 3) + _LEVELLING * self.usual_price
        self.model.minimise(Cost(giving_kw, per_kwh * self.conditions.hours[:, None]))
        spare_kwh = (fleet.battery_kwh - fleet.floor_kwh) @ (fleet.managed & (fleet.max_discharge_kw > 0))
        each = (
            np.repeat(self.periods, giving_kw.shape[1]),
            giving_kw.ravel(),
            np.repeat(self.drawn_per_kw, giving_kw.shape[1]),
        )
        self.model.constrain("energy to spare", len(self.periods), each, upper=spare_kwh)

    def _shares(self) -> Floats:
        """By each station's plugs, and by how near it is to where passengers call."""
        seconds = self.survey.travel.station_s[self.survey.places.centre]
        pull = self.system.stations.full_kw * np.exp((seconds.min(axis=1, keepdims=True) - seconds) / _NEARBY_S) + 1e-9
        pickups = self.survey.pickups_per_hour + 1e-9
        return np.asarray(pickups @ (pull / pull.sum(axis=1, keepdims=True)) / pickups.sum())

    def _penalise(self, family: str, energy: Ints, sign: int, kwh: Floats | float, per_kwh: Floats | float) -> None:
        """Put a price on energy that is below `kwh` for a sign of 1, and above it for -1."""
        beyond = self.model.variables(len(energy))
        rows = np.arange(len(energy))
        self.model.constrain(family, len(rows), (rows, energy, sign), (rows, beyond, 1), lower=sign * kwh)
        self.model.minimise(Cost(beyond, per_kwh))

    def _mean(self, per_vehicle: Floats) -> float:
        return float(per_vehicle[self.system.fleet.managed].mean() if self.vehicles else per_vehicle.mean())


def chance_missed(vehicles: Floats, busy: Floats) -> Floats:
    """That passengers need more than these vehicles, when they keep `busy` of them on average."""
    return np.asarray(ndtr((busy - vehicles) / (np.sqrt(busy + 1) + _BUSY_ERROR * busy)) * (busy > 0))


def _edges(observation: Observation) -> Ints:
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
