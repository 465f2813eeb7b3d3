"""Demand and the four transition matrices, counted from the trips that a forecast holds."""

from dataclasses import dataclass

import numpy as np

from cosim.control.interface import Forecast, Observation
from cosim.control.zonal.travel import Distances
from cosim.core.arrays import Floats

PICKUP_SHARE = 0.3  # of the longest wait: what fetching a passenger is taken to add to a trip


@dataclass(frozen=True)
class Mobility:
    """A slot's demand is the taxis that would be busy at its middle with trips begun since the middle before.

    Each matrix is (from, to), and gives where a taxi is a slot later. An occupied one counts in the zone it is
    bound for.
    """

    taxis: Floats  # (slot, zone): vacant ones that the demand would keep busy
    passengers: Floats  # per zone: whom each of those would serve
    fares: Floats  # per zone: what each would earn
    hired_to_vacant: Floats  # Pv
    hired_to_occupied: Floats  # Po
    occupied_to_vacant: Floats  # Qv
    occupied_to_occupied: Floats  # Qo
    busy_km: float  # driven in a slot of work
    wait_s: float  # the longest


def learn(observation: Observation, forecast: Forecast, distances: Distances, slots: int) -> Mobility:
    system = observation.system
    days = (observation.waiting, *forecast.samples)
    slot_s = system.clock.period_s
    zones = len(system.zones)
    weight = np.repeat([1] + [1 / len(forecast.samples)] * len(forecast.samples), [len(day) for day in days])
    origin, destination, time_s, deadline_s, loop_km = (
        np.concatenate([getattr(day, name) for day in days])
        for name in ("origin", "destination", "time_s", "deadline_s", "loop_km")
    )
    seconds, km = distances.trips(origin, destination, loop_km)
    seconds = seconds * distances.pace(time_s)
    fare = system.fares.price(km, seconds)
    wait_s = float((deadline_s - time_s).mean()) if len(time_s) else 0.0
    begun = np.maximum(time_s - observation.time_s, 0) / slot_s - 0.5
    slot = np.ceil(begun).astype(np.int64)
    middles = np.ceil(begun + np.maximum(seconds + PICKUP_SHARE * wait_s, system.clock.step_s) / slot_s) - slot
    first = weight * (middles > 0)
    rest = weight * np.maximum(middles - 1, 0)
    onward = np.minimum(rest, weight)  # still occupied in the second slot

    start = system.zones.of_node[origin]
    end = system.zones.of_node[destination]
    taxis = np.bincount(slot * zones + start, first, (slots + 1) * zones)[: slots * zones].reshape(slots, zones)
    # A short trip may fall between two middles, so a busy taxi is credited with those too, on average.
    hires = np.bincount(start, weight * np.minimum((seconds + PICKUP_SHARE * wait_s + 1e-9) / slot_s, 1), zones)
    hires = np.maximum(hires, np.bincount(start, weight, zones) * system.clock.step_s / slot_s + 1e-12)
    to_vacant, to_occupied = (
        np.bincount(start * zones + end, amount, zones**2).reshape(zones, zones).astype(float)
        for amount in (first - onward, onward)
    )
    to_vacant += np.diag(np.bincount(start, first, zones) == 0)
    hired = (to_vacant + to_occupied).sum(axis=1, keepdims=True)
    ending = (np.bincount(end, onward, zones) + 1e-9) / (np.bincount(end, rest, zones) + 1e-9)
    kmh = 3600 * float(weight @ km) / max(float(weight @ seconds), 1e-9)
    return Mobility(
        taxis=taxis.astype(float) * float(system.fleet.managed.mean()),
        passengers=np.bincount(start, weight, zones) / hires,
        fares=np.bincount(start, weight * fare, zones) / hires,
        hired_to_vacant=to_vacant / hired,
        hired_to_occupied=to_occupied / hired,
        occupied_to_vacant=np.diag(ending),
        occupied_to_occupied=np.diag(1 - ending),
        busy_km=float(kmh * slot_s / 3600),
        wait_s=wait_s,
    )
