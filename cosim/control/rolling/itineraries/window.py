"""The window in which each vehicle takes one itinerary. The numbers are those of the equations in docs/day-plan.md."""

from dataclasses import dataclass

import numpy as np

from cosim.control.rolling.itineraries.inputs import WindowInputs
from cosim.control.rolling.itineraries.sales import add_sales
from cosim.control.rolling.itineraries.table import Itineraries
from cosim.control.rolling.station_power import StationPower, add_peaks, add_station_power, charges_that_apply
from cosim.control.rolling.storage import value_what_is_left
from cosim.control.solvers.model import Cost, Coupling, Model, Program
from cosim.core.arrays import Ints

_FORESEEN_SHARE = 0.5  # of the penalty, for one who has yet to call: a later window can still serve them
_UNPLANNED_SHARE = 0.3  # of the gain on a kWh, for energy beyond the day plan's
_URGENT_PRICES = 5.0  # usual prices: the least that a kWh is worth to a vehicle that must charge
_SOONER_PRICES = 0.02  # usual prices that a kWh in the first slot is worth more than one in the last


@dataclass(frozen=True)
class Window:
    program: Program
    coupling: Coupling | None
    taken: Ints  # each itinerary's binary variable
    power: StationPower
    balance: Ints  # per station: the row whose dual is the cost of a kW more in the first slot


def build_window(inputs: WindowInputs, offered: Itineraries) -> Window:
    observation = inputs.observation
    system = observation.system
    conditions = inputs.conditions
    model = Model()
    taken = _choose_one_each(model, offered)
    _serve_known(model, inputs, offered, taken)
    _serve_expected(model, inputs, offered, taken)

    own_kw = conditions.solar_kw.copy()
    own_kw[0] += system.plants.most_drawn_kw(observation.storage_kwh, conditions.hours[0]) * ~system.plants.dispatched
    power = add_station_power(model, observation, conditions, own_kw, inputs.capacity, inputs.settings)
    value_what_is_left(model, power.storage, *inputs.day.storage_at(inputs.edges_s[-1]), inputs.day.usual_price)
    plug_kw = _plug_in(model, inputs, offered, taken, power.giving_kw)
    cells = np.arange(plug_kw.size)
    sides = (cells, power.charging_kw.ravel(), 1), (cells, plug_kw.ravel(), -1)
    balance = model.constrain("station power", len(cells), *sides, lower=0, upper=0)
    _store(model, inputs, offered, taken, plug_kw)
    if power.giving_kw is not None:
        add_sales(model, inputs, offered, taken, power.giving_kw)

    # Only a vehicle that must charge is worth a higher peak than the day plan's.
    per_kw = np.array([charge.price_per_kw for charge in system.demand_charges])
    per_kw += inputs.day.planned_worth(inputs.edges_s[-1]) * conditions.hours.sum()
    add_peaks(model, power.import_kw, charges_that_apply(observation, conditions.edges), inputs.day.peak_kw, per_kw)
    return Window(*power.coupled(model.program()), taken, power, balance[: len(system.stations)])


def _choose_one_each(model: Model, offered: Itineraries) -> Ints:
    """(8)."""
    taken = model.variables(len(offered), upper=1, integer=True)
    vehicles, row = np.unique(offered.vehicle, return_inverse=True)
    model.constrain("one itinerary each", len(vehicles), (row, taken, 1), lower=1, upper=1)
    model.minimise(Cost(taken, offered.cost))
    return taken


def _serve_known(model: Model, inputs: WindowInputs, offered: Itineraries, taken: Ints) -> None:
    """(9)."""
    rows = np.arange(len(inputs.requests))
    unserved = model.variables(len(rows), upper=1)
    trips = offered.request >= 0
    served = (offered.request[trips], taken[trips], 1)
    model.constrain("service", len(rows), served, (rows, unserved, 1), lower=1, upper=1)
    share = np.where(inputs.requests.time_s > inputs.observation.time_s, _FORESEEN_SHARE, 1.0)
    model.minimise(Cost(unserved, inputs.settings.unserved_penalty * share + inputs.trips.fare))


def _serve_expected(model: Model, inputs: WindowInputs, offered: Itineraries, taken: Ints) -> None:
    """(10): a vehicle counts at its place from the first check at which it is free."""
    coverage = inputs.coverage
    places = inputs.survey.places
    count = len(places)
    free = model.variables(len(coverage.check_s) * count)
    rows = np.arange(len(free))
    check = np.searchsorted(coverage.check_s, offered.free_s)
    counted = check < len(coverage.check_s)
    at = check * count + places.of_node[offered.free_node]
    ready = inputs.readiness(offered.vehicle, offered.free_node, offered.free_kwh)
    model.constrain(
        "free vehicles",
        len(rows),
        (rows, free, 1),
        (rows[count:], free[:-count], -1),
        (at[counted], taken[counted], -ready[counted]),
        lower=0,
        upper=0,
    )
    model.minimise(coverage.add_to(model, free.reshape(-1, count), inputs.passenger_worth))


def _plug_in(model: Model, inputs: WindowInputs, offered: Itineraries, taken: Ints, giving_kw: Ints | None) -> Ints:
    """(12). Returns the (slot, station) variables of the power at the plugs."""
    stations = inputs.observation.system.stations
    plugs = inputs.conditions.charger_plugs
    edges_s = inputs.edges_s
    own = np.flatnonzero(offered.charger >= 0)
    from_s = np.maximum(offered.plug_s[own, None], edges_s[:-1])
    until_s = np.minimum(offered.free_s[own, None], edges_s[1:])
    share = np.maximum(until_s - from_s, 0) / np.diff(edges_s)  # (itinerary, slot) at the plug
    entry, slot = np.nonzero(share)
    itinerary = own[entry]
    charger = offered.charger[itinerary]
    model.constrain("plugs", plugs.size, (slot * plugs.shape[1] + charger, taken[itinerary], 1), upper=plugs.ravel())

    plug_kw = model.variables(len(plugs) * len(stations))
    cell = slot * len(stations) + stations.charger_station[charger]
    top_kw = offered.top_kw[itinerary] * share[entry, slot]
    if giving_kw is not None:
        given = (cell, taken[itinerary], top_kw.clip(max=0))
        model.constrain("giving power", len(plug_kw), (np.arange(len(plug_kw)), giving_kw.ravel(), 1), given, upper=0)
    drawn = (cell, taken[itinerary], -top_kw.clip(0))
    model.constrain("charging power", len(plug_kw), (np.arange(len(plug_kw)), plug_kw, 1), drawn, upper=0)
    hours = inputs.conditions.hours
    delay = hours.cumsum() / hours.sum() - 1
    model.minimise(Cost(plug_kw, np.repeat(_SOONER_PRICES * inputs.day.usual_price * hours * delay, len(stations))))
    return plug_kw.reshape(len(plugs), -1)


def _store(model: Model, inputs: WindowInputs, offered: Itineraries, taken: Ints, plug_kw: Ints) -> None:
    """(13), (14). What each itinerary stores has two parts: what the vehicle must have, and the rest."""
    system = inputs.observation.system
    stations = len(system.stations)
    own = np.flatnonzero((offered.charger >= 0) & (offered.top_kw >= 0))
    needed_kwh = inputs.urgent_kwh[offered.vehicle[own]]
    urgent_kwh = np.minimum(needed_kwh, offered.most_kwh[own])
    sizes = np.concatenate([urgent_kwh, offered.most_kwh[own] - urgent_kwh])
    part = np.flatnonzero(sizes > 1e-9)
    itinerary = np.tile(own, 2)[part]
    stored = model.variables(len(part))
    rows = np.arange(len(part))
    model.constrain("room in batteries", len(rows), (rows, stored, 1), (rows, taken[itinerary], -sizes[part]), upper=0)
    station = system.stations.charger_station[offered.charger[itinerary]]
    given = (np.arange(plug_kw.size) % stations, plug_kw.ravel(), np.repeat(inputs.conditions.hours, stations))
    received = (station, stored, -1 / system.fleet.charge_efficiency[offered.vehicle[itinerary]])
    model.constrain("stored energy", stations, given, received, lower=0, upper=0)

    planned = model.variables(1, upper=inputs.planned_kwh)
    model.constrain("day plan", 1, (0 * rows, stored, 1), (np.zeros(1, np.int64), planned, -1), lower=0)
    planned_worth = inputs.day.planned_worth(inputs.edges_s[-1])
    worth = _unplanned_worth(inputs)
    urgency = max(inputs.settings.urgency_per_kwh, _URGENT_PRICES * inputs.day.usual_price)
    urgency += max(inputs.conditions.price_per_kwh.max() * system.price_factor.max() - worth, 0)
    model.minimise(
        Cost(stored, -worth - urgency * (part < len(own))),
        Cost(planned, worth - planned_worth, planned_worth * inputs.planned_kwh),
        # A vehicle that must charge sets off even if the station is beyond the window.
        Cost(taken[own], -urgency / 4 * needed_kwh * (offered.most_kwh[own] == 0)),
    )


def _unplanned_worth(inputs: WindowInputs) -> float:
    """Of a kWh beyond the day plan's. It keeps a vehicle at its plug, but seldom brings one there."""
    system = inputs.observation.system
    worth = inputs.day.worth_at(inputs.edges_s[-1])
    cheapest = float(inputs.conditions.price_per_kwh.min() * system.price_factor.min())
    if inputs.conditions.edges[-1] == system.clock.steps:  # more than the run is to end with is not worth buying
        return min(worth, max(cheapest - 0.1 * inputs.day.usual_price, 0.0))
    return min(worth, cheapest + _UNPLANNED_SHARE * (worth - cheapest))
