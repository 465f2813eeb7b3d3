"""Terms of the objective that concern the fleet. Each is a list of costs."""

import numpy as np

from cosim.arrays import Floats
from cosim.optimise.model import Cost
from cosim.zonal.window import Window

_TIERS = (1, 1 / 3, 1 / 9)  # of the standby value, for each further standard deviation of demand
_FILLING = 0.4  # the top share of a battery, over which further charge loses its worth
_PATIENCE = 0.99  # per slot, on energy gained; without it a plan would always charge in its last slot


def hires(window: Window, worth: Floats) -> list[Cost]:
    """`worth` is per zone and hired taxi. A pickup from another zone loses its share of the slot."""
    costs = []
    for flow in window.of("hire"):
        costs += [Cost(flow.arrivals, -worth), Cost(flow.count, worth[flow.actions.target] * flow.actions.idle_slots)]
    return costs


def standby(window: Window, worth: Floats) -> list[Cost]:
    """Demand is random, so spare taxis in a zone catch some of what the expected count leaves out."""
    situation, model, costs = window.situation, window.model, []
    for flow in window.of("idle"):
        if not flow.actions.allowed[0] and situation.settings.standby_value:
            spread, zones = np.sqrt(situation.mobility.taxis[flow.slot]), np.arange(len(flow.count))
            tiers = [model.variables(len(zones), upper=spread) for _ in _TIERS]
            model.constrain(len(zones), (zones, flow.count, -1), *((zones, tier, 1) for tier in tiers), upper=0)
            value = situation.settings.standby_value * worth
            costs += [Cost(tier, -share * value) for tier, share in zip(tiers, _TIERS, strict=True)]
    return costs


def idle_time(window: Window, per_slot: float) -> list[Cost]:
    """Driving empty under orders, and queuing."""
    return [Cost(flow.count, per_slot * flow.actions.idle_slots) for flow in window.flows if flow.actions.is_order]


def empty_distance(window: Window, per_km: float) -> list[Cost]:
    return [Cost(flow.count, per_km * flow.actions.km) for flow in window.flows if flow.actions.is_order]


def energy_gained(window: Window, slot_worth: float, per_kwh: float = 0.0) -> list[Cost]:
    """What the fleet's energy is worth beyond the horizon, counted as it changes.

    A slot's charge is worth `energy_value` of a slot's work (`slot_worth`), falling to nothing as the battery fills,
    plus `per_kwh`.
    """
    situation, fleet = window.situation, window.situation.observation.system.fleet
    levels, sites, battery_kwh = situation.levels, situation.sites, float(fleet.battery_kwh.mean())
    slot_soc = sites.kw.max(initial=1.0) * situation.hours * fleet.charge_efficiency.mean() / battery_kwh
    between = (levels.soc[1:] + levels.soc[:-1]) / 2
    slope = situation.settings.energy_value * np.minimum((1 - between) / _FILLING, 1) * slot_worth / slot_soc
    value = np.append(0, (slope + per_kwh * battery_kwh).cumsum() / levels.count)
    costs = []
    for flow in window.flows:
        after = sum(part * value[level] for level, part in levels.after(flow.level, flow.actions.change_soc))
        costs.append(Cost(flow.by_level, _PATIENCE**flow.slot * (value[flow.level] - after)))
    return costs


def typical(window: Window, worth: Floats, otherwise: float) -> float:
    """The mean worth of a slot of work, allowing for the time that trips run on into later slots."""
    mobility = window.situation.mobility
    hired = mobility.taxis.sum(axis=0)
    occupied = hired @ mobility.hired_to_occupied / np.diag(mobility.occupied_to_vacant)
    return float((mobility.taxis * worth).sum() / (hired.sum() + occupied.sum())) if hired.any() else otherwise
