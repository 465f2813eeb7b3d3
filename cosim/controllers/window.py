"""The fleet's side of one window of the rolling-horizon model. docs/model.md gives the equations."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from cosim.arrays import Floats, Ints
from cosim.case.settings import ControllerSettings
from cosim.controllers.guard import sure_supply_kw
from cosim.controllers.interface import Forecast, Observation
from cosim.controllers.moves import Moves, possible_moves
from cosim.optimise.model import Cost, Model, Program
from transport.alternatives import Alternatives
from transport.charging import accepted_kw
from transport.demand import Requests


@dataclass(frozen=True)
class Charging:
    move: Ints  # the moves that plug in
    power: Ints  # their variables, in kW
    station_kw: Ints  # (slot, station) variables
    balance: Ints  # the rows that define them


@dataclass(frozen=True)
class Window:
    program: Program
    requests: Requests
    moves: Moves
    taken: Ints  # each move's binary variable
    charging: Charging
    import_kw: Ints  # (slot, station) variables


def build_window(
    observation: Observation, forecast: Forecast, alternatives: Alternatives, settings: ControllerSettings
) -> Window:
    slots = settings.horizon
    requests = observation.waiting.join(forecast.requests)
    plugs = observation._open_plugs(forecast)
    moves = possible_moves(observation, requests, alternatives, plugs)
    model = Model()
    taken = add_moves(model, moves)
    unserved = add_service(model, moves, taken, len(requests))
    charging = add_charging(model, observation, moves, taken, slots)
    import_kw = add_imports(model, observation, forecast, charging)
    energy = add_battery_balance(model, observation, moves, taken, charging, slots)
    keep_reserve(model, observation, moves, taken, energy)
    limit_plugs(model, moves, taken, charging, plugs)
    limit_road_capacity(model, observation, moves, taken)
    model.minimise(
        Cost(taken, observation.system.maintenance_per_km * moves.km),
        Cost(unserved, settings.unserved_penalty),
        fares(observation, requests, moves, taken, alternatives, settings),
        purchases(observation, forecast, import_kw),
        shortfall(observation, energy, settings),
        energy_left(observation, energy, settings),
        way_to_charger(observation, moves, taken, settings),
    )
    return Window(model.program(), requests, moves, taken, charging, import_kw)


def add_moves(model: Model, moves: Moves) -> Ints:
    """A vehicle that reaches a place leaves it by exactly one move."""
    taken = model.variables(len(moves.tail), upper=1, integer=True)
    inside = moves.head >= 0
    model.constrain(
        len(moves.supply),
        (moves.tail, taken, 1),
        (moves.head[inside], taken[inside], -1),
        lower=moves.supply,
        upper=moves.supply,
    )
    return taken


def add_service(model: Model, moves: Moves, taken: Ints, requests: int) -> Ints:
    """Each request is served once or left unserved."""
    unserved, trips = model.variables(requests, upper=1), moves.request >= 0
    model.constrain(
        requests, (moves.request[trips], taken[trips], 1), (np.arange(requests), unserved, 1), lower=1, upper=1
    )
    return unserved


def add_charging(model: Model, observation: Observation, moves: Moves, taken: Ints, slots: int) -> Charging:
    """Only a vehicle at a plug draws power, and a station draws the sum."""
    stations = observation.system.stations
    move = np.flatnonzero(moves.charger >= 0)
    vehicle, charger, rows = moves.vehicle[move], moves.charger[move], np.arange(len(move))
    energy = observation.vehicles.arrival_kwh[vehicle]
    most_kw = accepted_kw(observation.system.fleet, vehicle, energy, stations.charger_kw[charger])
    power = model.variables(len(move), upper=most_kw)
    model.constrain(len(move), (rows, power, 1), (rows, taken[move], -most_kw), upper=0)
    total = model.variables(slots * len(stations))
    at = moves.slot[move] * len(stations) + stations.charger_station[charger]
    balance = model.constrain(len(total), (at, power, -1), (np.arange(len(total)), total, 1), lower=0, upper=0)
    return Charging(move, power, total.reshape(slots, -1), balance.reshape(slots, -1))


def add_imports(model: Model, observation: Observation, forecast: Forecast, charging: Charging) -> Ints:
    """What the grid must supply: charging, less what the station's own plant is sure to cover."""
    plants, import_kw = observation.system.plants, charging.station_kw.copy()
    which = np.flatnonzero(plants.present | (plants.inverter_efficiency < 1))
    own_kw = sure_supply_kw(observation, forecast)[:, which].ravel()
    bought, rows = model.variables(own_kw.size), np.arange(own_kw.size)
    efficiency = np.tile(plants.inverter_efficiency[which], len(import_kw))
    model.constrain(len(rows), (rows, import_kw[:, which].ravel(), 1), (rows, bought, -efficiency), upper=own_kw)
    import_kw[:, which] = bought.reshape(len(import_kw), -1)
    return import_kw


def add_battery_balance(
    model: Model, observation: Observation, moves: Moves, taken: Ints, charging: Charging, slots: int
) -> Ints:
    """(vehicle, slot): energy at the slot's end. A drive's whole use counts in the slot in which it starts."""
    fleet, hours = observation.system.fleet, observation.system.clock.period_s / 3600
    energy = model.variables(len(fleet) * slots, lower=-np.inf, upper=np.repeat(fleet.battery_kwh, slots))
    rows, at = np.arange(len(energy)), moves.vehicle * slots + moves.slot
    later = rows[rows % slots > 0]
    idles = ~moves.drives & (moves.charger < 0)
    used = moves.km * fleet.kwh_per_km[moves.vehicle] + idles * fleet.idle_kw[moves.vehicle] * hours
    stored_per_kw = fleet.charge_efficiency[moves.vehicle[charging.move]] * hours
    start = np.where(rows % slots == 0, np.repeat(observation.vehicles.arrival_kwh, slots), 0.0)
    model.constrain(
        len(energy),
        (rows, energy, 1),
        (later, energy[later - 1], -1),
        (at, taken, used),
        (at[charging.move], charging.power, -stored_per_kw),
        lower=start,
        upper=start,
    )
    return energy.reshape(-1, slots)


def keep_reserve(model: Model, observation: Observation, moves: Moves, taken: Ints, energy: Ints) -> None:
    """A drive leaves enough to reach a charger, and a passenger's trip leaves the reserve as well.

    Standing is always allowed, so no window is infeasible.
    """
    system, slots, vehicle = observation.system, energy.shape[1], moves.vehicle
    fleet = system.fleet
    idling = fleet.idle_kw * slots * system.clock.period_s / 3600  # the most that standing could use
    onward = np.where(moves.drives, system.charger_km[moves.end_node], 0) * fleet.kwh_per_km[vehicle]
    floor = onward + (moves.request >= 0) * fleet.reserve_kwh[vehicle] + moves.drives * idling[vehicle]
    model.constrain(
        energy.size,
        (np.arange(energy.size), energy.ravel(), 1),
        (vehicle * slots + moves.slot, taken, -floor),
        lower=-np.repeat(idling, slots),
    )


def limit_plugs(model: Model, moves: Moves, taken: Ints, charging: Charging, plugs: Ints) -> None:
    at = moves.slot[charging.move] * plugs.shape[1] + moves.charger[charging.move]
    model.constrain(plugs.size, (at, taken[charging.move], 1), upper=plugs.ravel())


def limit_road_capacity(model: Model, observation: Observation, moves: Moves, taken: Ints) -> None:
    """On each road in each step, no more vehicles than those already under way leave room for."""
    row_of: dict[tuple[int, int], int] = {}
    uses = [
        (route, row_of.setdefault(use, len(row_of)))
        for route, option in enumerate(moves.routes)
        for use in option.takes_up
    ]
    if not uses:
        return
    by_move = sparse.csr_array((np.ones(len(uses)), np.array(uses).T), (len(moves.routes), len(row_of)))[moves.route]
    move, row = by_move.nonzero()
    capacity = observation.system.roads.capacity
    room = [max(capacity[road] - observation.road_bookings.get((road, step), 0), 0) for road, step in row_of]
    model.constrain(len(row_of), (row, taken[move], 1), upper=np.array(room, dtype=float))


def fares(
    observation: Observation,
    requests: Requests,
    moves: Moves,
    taken: Ints,
    alternatives: Alternatives,
    settings: ControllerSettings,
) -> Cost:
    """A trip earns its whole fare when it starts, less a price on the passenger's wait."""
    system, trips = observation.system, np.flatnonzero(moves.request >= 0)
    calls = zip(requests.origin.tolist(), requests.destination.tolist(), requests.time_s.tolist(), strict=True)
    fastest = [alternatives.options(*call)[0] for call in calls]
    fare = system.fares.price(np.array([r.km for r in fastest]), np.array([r.seconds for r in fastest]))
    request = moves.request[trips]
    waited_s = observation.time_s + moves.slot[trips] * system.clock.period_s - requests.time_s[request]
    return Cost(taken[trips], settings.waiting_per_minute * waited_s / 60 - fare[request])


def purchases(observation: Observation, forecast: Forecast, import_kw: Ints) -> Cost:
    price = forecast.price_per_kwh.reshape(len(import_kw), -1).mean(axis=1)
    return Cost(import_kw, np.outer(price, observation.system.price_factor) * observation.system.clock.period_s / 3600)


def shortfall(observation: Observation, energy: Ints, settings: ControllerSettings) -> Cost:
    """A small price on every empty kWh in every slot, which makes earlier charging the better."""
    weight = settings.shortfall_per_kwh_hour * observation.system.clock.period_s / 3600
    return Cost(energy, -weight, weight * energy.shape[1] * observation.system.fleet.battery_kwh.sum())


def energy_left(observation: Observation, energy: Ints, settings: ControllerSettings) -> Cost:
    """A kWh left at the horizon is worth what it costs on average to put back, and more in a low battery."""
    system = observation.system
    price = observation._usual_price * system.price_factor.mean()
    value = price / system.fleet.charge_efficiency + urgency(observation, settings)
    return Cost(energy[:, -1], -value, value @ observation.vehicles.arrival_kwh)


def way_to_charger(observation: Observation, moves: Moves, taken: Ints, settings: ControllerSettings) -> Cost:
    """A low vehicle that ends away from a charger owes the round trip, so it sets off even to a distant one."""
    system, last = observation.system, np.flatnonzero(moves.head < 0)
    vehicle, km = moves.vehicle[last], np.nan_to_num(system.charger_km[moves.end_node[last]], posinf=0)
    return Cost(taken[last], 2 * km * system.fleet.kwh_per_km[vehicle] * urgency(observation, settings)[vehicle])


def urgency(observation: Observation, settings: ControllerSettings) -> Floats:
    soc = observation.vehicles.arrival_kwh / observation.system.fleet.battery_kwh
    return np.asarray(settings.urgency_per_kwh * np.maximum(1 - soc / settings.urgency_below_soc, 0))
