"""Grid support in the window of moves: vehicles that give energy back, and the stations' own equipment."""

from dataclasses import dataclass

import numpy as np

from cosim.control.guard import sure_supply_kw
from cosim.control.interface import Conditions, Forecast, Observation
from cosim.control.rolling.day_plan import DayPlan
from cosim.control.rolling.moves.copies import Moves
from cosim.control.rolling.selling import follow_sales
from cosim.control.rolling.settings import RollingSettings
from cosim.control.rolling.station_power import StationPower, add_station_power
from cosim.control.rolling.storage import value_what_is_left
from cosim.control.solvers.model import Cost, Model
from cosim.core.arrays import Floats, Ints
from grids.capacity import HostingCapacity

_CYCLING_PER_KWH = 1e-4  # so that of two plans that cost the same, the one that gives nothing back is chosen


@dataclass(frozen=True)
class Giving:
    """Variables, per move that plugs in."""

    power: Ints  # in kW
    chosen: Ints  # whether the vehicle gives, and so does not charge


def add_equipment(
    model: Model,
    observation: Observation,
    forecast: Forecast,
    charging_kw: Ints,
    room: HostingCapacity | None,
    settings: RollingSettings,
    day: DayPlan | None,
) -> StationPower:
    """`charging_kw` are the (slot, station) variables of what the vehicles take."""
    system = observation.system
    clock = system.clock
    slots = len(charging_kw)

    def by_slot(per_step: np.ndarray) -> np.ndarray:
        return per_step.reshape(slots, clock.period_steps, *per_step.shape[1:])

    conditions = Conditions(
        edges=observation.step + clock.period_steps * np.arange(slots + 1),
        hours=np.full(slots, clock.period_s / 3600),
        price_per_kwh=by_slot(forecast.price_per_kwh).mean(axis=1),
        load_kva=by_slot(forecast.load_kva)[:, 0],
        solar_kw=by_slot(forecast.solar_kw).min(axis=1),
        charger_plugs=by_slot(forecast.charger_plugs).min(axis=1),
        rating_factor=by_slot(forecast.rating_factor).min(axis=1),
        connection_kw=by_slot(forecast.connection_kw).min(axis=1),
        export_price_per_kwh=by_slot(forecast.export_price_per_kwh).mean(axis=1),
        net_limit_kw=by_slot(forecast.net_limit_kw).min(axis=1),
    )
    own_kw = np.where(system.plants.dispatched, conditions.solar_kw, sure_supply_kw(observation, forecast))
    power = add_station_power(model, observation, conditions, own_kw, room, settings)
    rows = np.arange(charging_kw.size)
    sides = (rows, power.charging_kw.ravel(), 1), (rows, charging_kw.ravel(), -1)
    model.constrain("station power", len(rows), *sides, lower=0, upper=0)
    if day is not None:
        _follow(model, observation, conditions, day, power)
    return power


def _follow(model: Model, observation: Observation, conditions: Conditions, day: DayPlan, power: StationPower) -> None:
    """A fleet that can sell must not take more than the day plan's energy, or it would sell that again at a loss.

    So its batteries count at the plan's plain worth, and only the planned energy has the premium.
    """
    system = observation.system
    end_s = conditions.edges[-1] * system.clock.step_s
    value_what_is_left(model, power.storage, *day.storage_at(end_s), day.usual_price)
    if power.giving_kw is None:
        return
    worth = plain_worth(day)
    follow_sales(model, observation, conditions, day, power.giving_kw, worth)
    planned = model.variables(1, upper=day.to_store(end_s))
    stored_per_kw = np.repeat(conditions.hours * system.fleet.charge_efficiency.mean(), power.charging_kw.shape[1])
    stored = (np.zeros(power.charging_kw.size, np.int64), power.charging_kw.ravel(), stored_per_kw)
    model.constrain("day plan", 1, stored, (np.zeros(1, np.int64), planned, -1), lower=0)
    model.minimise(Cost(planned, worth - day.planned_worth(end_s)))


def plain_worth(day: DayPlan) -> float:
    """Of a kWh beyond the day plan's: too little to be worth buying."""
    worth = float(day.worth_per_kwh[0])
    return min(worth, day.usual_price) - abs(worth) / 2


def add_giving(
    model: Model, observation: Observation, moves: Moves, taken: Ints, charging: Ints, most_kw: Floats, giving_kw: Ints
) -> Giving:
    """(20). `charging` are the variables of the moves that plug in, with their `most_kw`."""
    system = observation.system
    stations = system.stations
    move = np.flatnonzero(moves.charger >= 0)
    rows = np.arange(len(move))
    top_kw = np.minimum(stations.charger_kw[moves.charger[move]], system.fleet.max_discharge_kw[moves.owner[move]])
    power = model.variables(len(move), upper=top_kw)
    chosen = model.variables(len(move), upper=1, integer=True)
    model.constrain("giving power", len(rows), (rows, power, 1), (rows, chosen, -top_kw), upper=0)
    terms = (rows, charging, 1), (rows, chosen, most_kw), (rows, taken[move], -most_kw)
    model.constrain("charging or giving", len(rows), *terms, upper=0)
    model.constrain("giving at a plug", len(rows), (rows, chosen, 1), (rows, taken[move], -1), upper=0)
    cells = np.arange(giving_kw.size)
    at = moves.slot[move] * len(stations) + stations.charger_station[moves.charger[move]]
    model.constrain("station power", len(cells), (at, power, -1), (cells, giving_kw.ravel(), 1), lower=0, upper=0)
    model.minimise(Cost(power, _CYCLING_PER_KWH * system.clock.period_s / 3600))
    return Giving(power, chosen)
