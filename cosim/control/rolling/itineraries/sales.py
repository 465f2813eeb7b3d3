"""The itineraries that lead to a plug to give energy back, and what the window makes of them."""

import numpy as np

from cosim.control.rolling.itineraries.inputs import WindowInputs
from cosim.control.rolling.itineraries.table import Itineraries, rank_within
from cosim.control.rolling.pickups import on_a_step
from cosim.control.rolling.places import NEVER_S
from cosim.control.rolling.selling import follow_sales, worth_selling
from cosim.control.solvers.model import Model
from cosim.core.arrays import Ints

_CHARGERS_OFFERED = 2
_SPARE_CANDIDATES = 4  # for each charger, beyond its plugs
_LEAST_SALE = 0.02  # of the battery


def sales(inputs: WindowInputs) -> Itineraries:
    """A vehicle stays to the window's end, or if it is plugged in already, perhaps only for the first slot."""
    observation = inputs.observation
    system = observation.system
    fleet = system.fleet
    stations = system.stations
    vehicles = observation.vehicles
    travel = inputs.survey.travel
    edges_s = inputs.edges_s
    is_able = vehicles.managed & (vehicles.request < 0) & (fleet.max_discharge_kw > 0) & (inputs.urgent_kwh == 0)
    sells = worth_selling(observation, inputs.conditions, inputs.day)
    who = np.flatnonzero(is_able & sells.any())

    # Each of these is (vehicle, charger).
    way = vehicles.next_node[who, None], stations.charger_station
    is_plugged = vehicles.charger[who, None] == np.arange(len(stations.charger_kw))
    plug_s = on_a_step(observation, vehicles.next_s[who, None] + np.minimum(travel.station_s[way], NEVER_S))
    plug_s = plug_s + stations.plug_in_s * ~is_plugged
    kwh = vehicles.next_kwh[who, None] - travel.station_km[way] * fleet.kwh_per_km[who, None]
    is_asked = (inputs.conditions.net_limit_kw < 0).any()
    kept_kwh = np.maximum(fleet.floor_kwh, fleet.reserve_kwh + (0.0 if is_asked else inputs.day.kept_kwh))
    spare_kwh = kwh - kept_kwh[who, None]
    possible = (spare_kwh > _LEAST_SALE * fleet.battery_kwh[who, None] * ~is_plugged) & (plug_s < edges_s[-1])
    possible &= sells[:, stations.charger_station].any(axis=0) & inputs.conditions.charger_plugs.any(axis=0)
    best = np.argsort(np.where(possible, plug_s - is_plugged, np.inf), axis=1, kind="stable")[:, :_CHARGERS_OFFERED]
    row, column = np.nonzero(np.take_along_axis(possible, best, axis=1))
    charger = best[row, column]
    top_kw = np.minimum(stations.charger_kw[charger], fleet.max_discharge_kw[who[row]])
    could_kwh = np.minimum(spare_kwh[row, charger], top_kw * (edges_s[-1] - plug_s[row, charger]) / 3600)
    order = np.lexsort((-spare_kwh[row, charger], -could_kwh, ~is_plugged[row, charger]))
    order = order[rank_within(charger[order]) < stations.charger_plugs[charger[order]] + _SPARE_CANDIDATES]
    leaves_soon = order[is_plugged[row, charger][order]]
    chosen = np.append(order, leaves_soon)
    free_s = np.where(np.arange(len(chosen)) < len(order), edges_s[-1], edges_s[1])

    at = row[chosen], charger[chosen]
    vehicle = who[at[0]]
    hours = np.maximum(free_s - plug_s[at], 0) / 3600
    most_kwh = np.minimum(top_kw[chosen] / fleet.discharge_efficiency[vehicle] * hours, spare_kwh[at])
    goes_on = is_plugged[at] | ((vehicles.wanted_charger[vehicle] == at[1]) & (vehicles.station[vehicle] >= 0))
    way_cost = 1.5 * travel.station_km[way][at] * inputs.per_empty_km[vehicle]
    start_cost = (inputs.settings.plug_in_penalty + system.plug_in_cost + way_cost) * ~goes_on
    return Itineraries.of(
        vehicle,
        cost=start_cost * most_kwh / spare_kwh[at] + 1e-3 * inputs.day.usual_price * (1 + hours),
        free_s=free_s,
        free_node=stations.node[stations.charger_station[at[1]]],
        free_kwh=kwh[at] - most_kwh,
        charger=at[1],
        plug_s=plug_s[at],
        top_kw=-top_kw[chosen],
        most_kwh=-most_kwh,
    )


def add_sales(model: Model, inputs: WindowInputs, offered: Itineraries, taken: Ints, giving_kw: Ints) -> None:
    """(21): what the plugs give at each station comes out of the batteries that are there to sell."""
    system = inputs.observation.system
    stations = len(system.stations)
    own = np.flatnonzero(offered.top_kw < 0)
    rows = np.arange(len(own))
    drawn = model.variables(len(own))
    model.constrain("energy to spare", len(rows), (rows, drawn, 1), (rows, taken[own], offered.most_kwh[own]), upper=0)
    given = (np.arange(giving_kw.size) % stations, giving_kw.ravel(), np.repeat(inputs.conditions.hours, stations))
    station = system.stations.charger_station[offered.charger[own]]
    efficiency = system.fleet.discharge_efficiency[offered.vehicle[own]]
    model.constrain("given energy", stations, given, (station, drawn, -efficiency), lower=0, upper=0)
    follow_sales(model, inputs.observation, inputs.conditions, inputs.day, giving_kw, 0.0)
