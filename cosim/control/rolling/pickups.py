"""Who could fetch whom, and at what cost. The window and the steps between its solves both choose among these."""

from dataclasses import dataclass

import numpy as np

from cosim.control.interface import Observation
from cosim.control.rolling.settings import RollingSettings
from cosim.core.arrays import Flags, Floats, Ints
from transport.demand import Requests, Trips
from transport.matching import Asks, Offers, nearest_pairs

_UNPLUGGING = 10.0  # plug-in penalties, for a charge that is broken off
_OTHERS_OFFERED = 4  # of busy vehicles, and of those with a charging order


@dataclass(frozen=True)
class Pickups:
    """One entry per pair."""

    vehicle: Ints
    request: Ints  # a row of the requests
    ready_s: Floats  # when the vehicle could set off
    arrive_s: Floats
    empty_km: Floats
    start_kwh: Floats
    cost: Floats  # of the empty drive, the wait, and a charge that is broken off


def on_a_step(observation: Observation, time_s: Floats) -> Floats:
    """Orders are given, and requests seen, only at the start of a step."""
    step_s = observation.system.clock.step_s
    return np.asarray(np.ceil(time_s / step_s - 1e-9) * step_s)


def find_pickups(
    observation: Observation,
    settings: RollingSettings,
    requests: Requests,
    trips: Trips,
    per_empty_km: Floats,
    may_unplug: Flags | bool,
) -> Pickups:
    """By the nearest vehicles that are free, that soon will be, and that may leave a plug."""
    system = observation.system
    vehicles = observation.vehicles
    busy = vehicles.request >= 0
    has_order = vehicles.station >= 0
    ready_s = np.where(busy, on_a_step(observation, vehicles.arrival_s), vehicles.next_s)
    kwh = np.where(busy, vehicles.arrival_kwh, vehicles.next_kwh)
    range_km = (kwh - system.fleet.reserve_kwh) / system.fleet.kwh_per_km
    offers = Offers(np.where(busy, vehicles.destination, vehicles.next_node), ready_s, range_km)
    deadline_s = np.minimum(requests.deadline_s, system.clock.end_s)
    asks = Asks(requests.origin, deadline_s, trips.km + system.charger_km[requests.destination])
    groups = (
        (vehicles.available, settings.neighbours),
        (vehicles.managed & busy & (ready_s < system.clock.end_s), _OTHERS_OFFERED),
        (vehicles.managed & has_order & may_unplug, _OTHERS_OFFERED),
    )
    pairs = [
        nearest_pairs(system.router, offers, asks, np.flatnonzero(group), observation.time_s, most)
        for group, most in groups
    ]
    who, request, arrive_s, km = (np.concatenate(column) for column in zip(*pairs, strict=True))
    waited_s = np.maximum(arrive_s - requests.time_s[request], 0)
    cost = km * per_empty_km[who] + settings.waiting_per_minute * waited_s / 60
    cost += has_order[who] * min(_UNPLUGGING * settings.plug_in_penalty, settings.unserved_penalty / 2)
    return Pickups(who, request, ready_s[who], arrive_s, km, kwh[who], cost)
