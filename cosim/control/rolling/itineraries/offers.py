"""What each vehicle could do next: carry on, fetch a passenger, move to another place, charge, or sell."""

import numpy as np

from cosim.control.rolling.itineraries.charges import charges
from cosim.control.rolling.itineraries.inputs import WindowInputs
from cosim.control.rolling.itineraries.returns import returns
from cosim.control.rolling.itineraries.sales import sales
from cosim.control.rolling.itineraries.table import Itineraries, rank_within
from cosim.control.rolling.pickups import find_pickups, on_a_step
from cosim.core.arrays import Floats

_PLACES_OFFERED = 4
_MOVERS_PER_PLACE = 12  # for each 300 vehicles
_STAYING_SHARE = 0.8  # of the free vehicles: a move is offered if it would pay once the others have been called away
_MOVE_FARES = 0.3  # what any move costs, so that small gains are let go
_TIME_SHARE = 0.3  # of a vehicle's time on a trip that is priced; the checks on free vehicles see the rest


def offer(inputs: WindowInputs) -> Itineraries:
    staying = _carrying_on(inputs)
    drives = _moves(inputs, staying), returns(inputs, staying)
    selling = [sales(inputs)] if inputs.observation.system.fleet.can_discharge else []
    return Itineraries.joined(staying, _pickups(inputs), *drives, charges(inputs), *selling)


def _carrying_on(inputs: WindowInputs) -> Itineraries:
    """Each finishes its drive. One with a charging order gives that up, and is free at its next node."""
    system = inputs.observation.system
    vehicles = inputs.observation.vehicles
    quits = vehicles.station >= 0
    free_s = np.where(vehicles.request >= 0, on_a_step(inputs.observation, vehicles.arrival_s), vehicles.arrival_s)
    free_s = np.where(quits, vehicles.next_s, free_s)
    node = np.where(quits, vehicles.next_node, vehicles.destination)
    kwh = np.where(quits, vehicles.next_kwh, vehicles.arrival_kwh)

    # One that would soon be stranded by standing goes to wait at the closest station, plug or no plug.
    station_node = system.stations.node[system.closest_station[vehicles.next_node]]
    left_kwh = vehicles.next_kwh - system.charger_km[vehicles.next_node] * system.fleet.kwh_per_km
    retreats = (vehicles.request < 0) & (left_kwh >= 0) & (left_kwh < inputs.standing_kwh)
    who = np.flatnonzero(vehicles.managed)
    return Itineraries.of(
        who,
        cost=0.0,
        free_s=free_s[who],
        free_node=np.where(retreats, station_node, node)[who],
        free_kwh=np.where(retreats, left_kwh, kwh)[who],
        target=np.where(retreats & (station_node != vehicles.next_node), station_node, -1)[who],
    )


def _pickups(inputs: WindowInputs) -> Itineraries:
    observation = inputs.observation
    system = observation.system
    settings = inputs.settings
    requests = inputs.requests
    found = find_pickups(observation, settings, requests, inputs.trips, inputs.per_empty_km, may_unplug=True)
    who = found.vehicle
    request = found.request
    trip_km = inputs.trips.km[request]
    called_s = on_a_step(observation, requests.time_s[request])
    free_s = on_a_step(observation, np.maximum(found.arrive_s, called_s) + inputs.trips.seconds[request])
    time_worth = _TIME_SHARE * inputs.day.vehicle_per_hour * (free_s - found.ready_s) / 3600
    cost = found.cost + trip_km * inputs.per_km[who] + np.minimum(time_worth, settings.unserved_penalty / 2)
    cost += settings.overrun_per_minute * np.maximum(free_s - inputs.edges_s[-1], 0) / 60

    # For one who has yet to call, a vehicle sets off only if it would be late after the call or the next solve.
    later_s = np.maximum(called_s, observation.time_s + system.clock.period_s) + found.arrive_s - found.ready_s
    is_free = observation.vehicles.request[who] < 0
    sets_off = (called_s > observation.time_s) & is_free & (later_s > requests.deadline_s[request])
    pickups = Itineraries.of(
        who,
        cost=cost,
        free_s=free_s,
        free_node=requests.destination[request],
        free_kwh=found.start_kwh - (found.empty_km + trip_km) * system.fleet.kwh_per_km[who],
        request=request,
        target=np.where(sets_off, requests.origin[request], -1),
    )
    # A charge is broken off only for one who has called.
    return pickups.take((observation.vehicles.station[who] < 0) | (called_s <= observation.time_s))


def _moves(inputs: WindowInputs, staying: Itineraries) -> Itineraries:
    """For the fullest standing vehicles, to the few places where one more would be worth more than the drive."""
    observation = inputs.observation
    vehicles = observation.vehicles
    places = inputs.survey.places
    travel = inputs.survey.travel
    standing = inputs.standing
    most = _MOVERS_PER_PLACE * max(len(vehicles.node) // 300, 1)
    who = standing[rank_within(places.of_node[vehicles.node[standing]]) < most]

    # Each of these is (vehicle, place).
    node = vehicles.node[who]
    km = travel.place_km[node]
    arrive_s = on_a_step(observation, observation.time_s + travel.place_s[node])
    kwh = vehicles.energy_kwh[who, None] - km * observation.system.fleet.kwh_per_km[who, None]
    cost = km * inputs.per_empty_km[who, None] + _MOVE_FARES * inputs.survey.typical.fare
    worth = inputs.passenger_worth * inputs.coverage.marginal(_STAYING_SHARE * _free_by_place(inputs, staying))
    gain = np.einsum("vpc,cp->vp", arrive_s[:, :, None] <= inputs.coverage.check_s, worth) - cost
    gain[inputs.readiness(who[:, None], places.centre[None], kwh) < 1] = 0
    gain[np.arange(len(who)), places.of_node[node]] = 0

    best = np.argsort(-gain, axis=1, kind="stable")[:, :_PLACES_OFFERED]
    row, column = np.nonzero(np.take_along_axis(gain, best, axis=1) > 0)
    at = row, best[row, column]
    target = places.centre[at[1]]
    return Itineraries.of(
        who[row], cost=cost[at], free_s=arrive_s[at], free_node=target, free_kwh=kwh[at], target=target
    )


def _free_by_place(inputs: WindowInputs, chosen: Itineraries) -> Floats:
    """(check, place): the vehicles that are free by then."""
    places = inputs.survey.places
    ready = inputs.readiness(chosen.vehicle, chosen.free_node, chosen.free_kwh)
    place = places.of_node[chosen.free_node]
    return np.array([np.bincount(place, ready * (chosen.free_s <= s), len(places)) for s in inputs.coverage.check_s])
