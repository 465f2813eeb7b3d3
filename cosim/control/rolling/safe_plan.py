"""What the fleet does when a window could not be solved."""

import numpy as np

from cosim.control.interface import Observation, Plan, Solve
from cosim.control.rolling.decision import Decision, Slot
from transport.charging import accepted_kw


def safe_plan(observation: Observation, solve: Solve, charge_below_soc: float) -> tuple[Plan, Decision]:
    """Low vehicles go to a station, those that stand at one charge, and the rest serve who is waiting."""
    system = observation.system
    vehicles = observation.vehicles
    stations = system.stations
    station = system.closest_station[vehicles.node]
    soc = vehicles.energy_kwh / system.fleet.battery_kwh
    standing = vehicles.managed & (vehicles.request < 0) & (vehicles.arrival_s <= observation.time_s) & (station >= 0)
    there = stations.node[station] == vehicles.node
    plan = Plan(solve, match_passengers=True)
    plan.stop(np.flatnonzero(standing & (vehicles.station >= 0)))
    away = np.flatnonzero(standing & ~there & (soc < charge_below_soc))
    plan.drive(away, stations.node[station[away]])
    wanted = np.isin(vehicles.node, observation.waiting.origin) & (soc >= charge_below_soc)
    free = stations.charger_plugs.copy()
    chosen = []
    for vehicle in sorted(np.flatnonzero(standing & there & ~wanted & (soc < 1)), key=lambda v: soc[v]):
        for charger in np.flatnonzero((stations.charger_station == station[vehicle]) & (free > 0))[:1]:
            free[charger] -= 1
            chosen.append((vehicle, charger))
    who, chargers = np.array(chosen, np.int64).reshape(-1, 2).T
    plan.charge(who, station[who], minutes=system.clock.period_s / 60, chargers=chargers)
    power_kw = accepted_kw(system.fleet, who, vehicles.energy_kwh[who], stations.charger_kw[chargers])
    return plan, Decision(Slot(np.bincount(station[who], power_kw, len(stations)).astype(float)), leaves_matching=True)
