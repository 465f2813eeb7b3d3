"""The itineraries that lead to a plug."""

import numpy as np

from cosim.control.rolling.itineraries.inputs import WindowInputs
from cosim.control.rolling.itineraries.table import Itineraries, rank_within
from cosim.control.rolling.pickups import on_a_step
from cosim.control.rolling.places import NEVER_S
from cosim.core.arrays import Flags, Ints
from transport.charging import accepted_kw, hours_to_charge

_CHARGERS_OFFERED = 4
_SPARE_CANDIDATES = 4  # for each charger, beyond its plugs
_THERE_AND_BACK = 1.5  # times the way to a station: the next passenger is seldom right where the vehicle was
_ALWAYS_OFFERED_SOC = 0.5
_LEAST_ROOM = 4.0  # times the energy for the way to a station, so that at most half of a charge goes on the drives
_LAST_ROOM = 1 / 3  # of the battery: enough near the run's end, when there may be no drive back
_FULL_SOC = 1 - 1e-6


def charges(inputs: WindowInputs) -> Itineraries:
    """A vehicle stays until it could be full, or to the window's end. One that is plugged in may also leave sooner."""
    observation = inputs.observation
    system = observation.system
    fleet = system.fleet
    stations = system.stations
    vehicles = observation.vehicles
    travel = inputs.survey.travel
    edges_s = inputs.edges_s
    last = len(edges_s) - 1

    who, charger, goes_on = _pairs(inputs)
    way = vehicles.next_node[who], stations.charger_station[charger]
    is_plugged = vehicles.charger[who] == charger
    plug_s = on_a_step(observation, vehicles.next_s[who] + travel.station_s[way]) + stations.plug_in_s * ~is_plugged
    kwh = np.maximum(vehicles.next_kwh[who] - travel.station_km[way] * fleet.kwh_per_km[who], 0)
    room_kwh = np.maximum(fleet.battery_kwh[who] - kwh, 1e-9)
    top_kw = accepted_kw(fleet, who, kwh, stations.charger_kw[charger])
    full_s = plug_s + 3600 * hours_to_charge(fleet, who, kwh, fleet.battery_kwh[who], stations.charger_kw[charger])
    way_cost = _THERE_AND_BACK * travel.station_km[way] * inputs.per_empty_km[who]
    start_cost = (inputs.settings.plug_in_penalty + system.plug_in_cost + way_cost) * ~goes_on

    # One itinerary for each pair and each edge of a slot at which the vehicle may leave.
    when_full = np.searchsorted(edges_s[:-1], full_s).clip(1)
    edges = np.column_stack([when_full, np.full(len(who), last), np.where(is_plugged, 1, when_full)])
    pair, edge = np.divmod(np.unique(np.arange(len(who))[:, None] * len(edges_s) + edges), len(edges_s))
    vehicle = who[pair]
    hours = np.maximum(edges_s[edge] - plug_s[pair], 0) / 3600
    most_kwh = np.minimum(top_kw[pair] * fleet.charge_efficiency[vehicle] * hours, room_kwh[pair])
    stays_on = (edge == last) & (full_s[pair] > edges_s[-1])
    # A start is paid for by all that the vehicle will take, also beyond the window. An idle plug is given up.
    wanted_kwh = (
        np.minimum(most_kwh, inputs.planned_kwh + inputs.urgent_kwh[vehicle]) if inputs.planned_kwh else most_kwh
    )
    cost = start_cost[pair] * wanted_kwh / room_kwh[pair] + 1e-3 * inputs.day.usual_price * edge
    return Itineraries.of(
        vehicle,
        cost=cost,
        free_s=np.where(stays_on, full_s[pair], edges_s[edge]),
        free_node=stations.node[way[1][pair]],
        free_kwh=np.where(stays_on, fleet.battery_kwh[vehicle], kwh[pair] + most_kwh),
        charger=charger[pair],
        plug_s=plug_s[pair],
        top_kw=top_kw[pair],
        most_kwh=most_kwh,
    )


def _pairs(inputs: WindowInputs) -> tuple[Ints, Ints, Flags]:
    """(vehicle, charger, whether that is its order already)."""
    vehicles = inputs.observation.vehicles
    soc = vehicles.next_kwh / inputs.observation.system.fleet.battery_kwh
    has_room = vehicles.managed & (vehicles.request < 0) & (soc < _FULL_SOC)
    ordered = np.where(
        vehicles.station < 0, -1, np.where(vehicles.charger >= 0, vehicles.charger, vehicles.wanted_charger)
    )
    going_on = np.flatnonzero(has_room & (ordered >= 0))

    wanting = inputs.is_low.copy()
    if inputs.planned_kwh > 0 and has_room.any():  # the emptier ones go, so that charges are few and long
        wanting |= soc <= max(_ALWAYS_OFFERED_SOC, _emptier_than(inputs, soc, has_room))
    vehicle, charger = _best_chargers(inputs, np.flatnonzero(has_room & wanting), ordered)
    is_going_on = np.arange(len(going_on) + len(vehicle)) < len(going_on)
    return np.append(going_on, vehicle), np.append(ordered[going_on], charger), is_going_on


def _emptier_than(inputs: WindowInputs, soc: np.ndarray, has_room: Flags) -> float:
    """A little under the fleet's mean, or higher if those below that have too little room for the day plan's energy."""
    fleet = inputs.observation.system.fleet
    below_mean = 1 - 1.1 * (1 - soc[fleet.managed].mean())
    who = np.flatnonzero(has_room)
    who = who[np.argsort(soc[who], kind="stable")]
    slot_kwh = inputs.observation.system.stations.charger_kw.max() * inputs.conditions.hours.sum() / 2
    taken_kwh = np.minimum((1 - soc[who]) * fleet.battery_kwh[who], slot_kwh).cumsum()
    return float(max(below_mean, soc[who[np.searchsorted(taken_kwh[:-1], inputs.planned_kwh)]]))


def _best_chargers(inputs: WindowInputs, who: Ints, ordered: Ints) -> tuple[Ints, Ints]:
    """Each vehicle gets the few that would fill it soonest, and each charger those that gain most for their time."""
    system = inputs.observation.system
    fleet = system.fleet
    stations = system.stations
    vehicles = inputs.observation.vehicles
    travel = inputs.survey.travel
    station = stations.charger_station

    # Each of these is (vehicle, charger).
    node = vehicles.next_node[who, None]
    km = travel.station_km[node, station]
    room_kwh = (fleet.battery_kwh - vehicles.next_kwh)[who, None]
    top_kw = np.minimum(stations.charger_kw, fleet.max_charge_kw[who, None])
    hours = 2 * travel.station_s[node, station] / 3600 + room_kwh / top_kw
    # The closest station may be in range by the shortest way, where the fastest is not.
    way_km = np.where(station == system.closest_station[node], system.charger_km[node], km)
    possible = (km < NEVER_S) & (way_km * fleet.kwh_per_km[who, None] <= vehicles.next_kwh[who, None] + 1e-6)
    possible &= inputs.has_power[station] & inputs.conditions.charger_plugs.any(axis=0)
    pays = room_kwh >= _LEAST_ROOM * km * fleet.kwh_per_km[who, None]
    pays |= inputs.day.is_last_chance & (room_kwh >= _LAST_ROOM * fleet.battery_kwh[who, None])
    possible &= pays | inputs.is_low[who, None]
    possible &= ordered[who, None] != np.arange(len(station))

    best = np.argsort(np.where(possible, hours, np.inf), axis=1, kind="stable")[:, :_CHARGERS_OFFERED]
    row, column = np.nonzero(np.take_along_axis(possible, best, axis=1))
    charger = best[row, column]
    vehicle = who[row]
    soc = vehicles.next_kwh[vehicle] / fleet.battery_kwh[vehicle]
    order = np.argsort(hours[row, charger] / room_kwh[row, 0] + soc / stations.charger_kw[charger], kind="stable")
    vehicle = vehicle[order]
    charger = charger[order]
    kept = rank_within(charger) < stations.charger_plugs[charger] + _SPARE_CANDIDATES
    kept |= inputs.urgent_kwh[vehicle] > 0
    return vehicle[kept], charger[kept]
