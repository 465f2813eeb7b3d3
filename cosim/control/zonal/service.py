"""Terms of the objective that concern the fleet. Each is a list of costs."""

import numpy as np

from cosim.control.solvers.model import Cost
from cosim.control.zonal.flows import Flow
from cosim.control.zonal.window import Window
from cosim.core.arrays import Floats

_TIERS = (1, 1 / 3, 1 / 9)  # of the standby value, for each further standard deviation of demand
_FILLING = 0.4  # the top share of a battery, over which further charge loses its worth
_NARROWEST = 0.005  # of a battery
_NARROWING = 0.02  # of a battery per hour
_PATIENCE = 0.99  # per slot, on energy gained; without it a plan would always charge in its last slot


def hires(window: Window, worth: Floats) -> list[Cost]:
    """`worth` is per zone and hired taxi. A pickup from another zone loses its share of the slot."""
    costs = []
    for flow in window.of("hire"):
        costs += [Cost(flow.arrivals, -worth), Cost(flow.count, worth[flow.actions.target] * flow.actions.idle_slots)]
    return costs


def standby(window: Window, worth: Floats) -> list[Cost]:
    """Demand is random, so spare taxis in a zone catch some of what the expected count leaves out."""
    inputs = window.inputs
    model = window.model
    costs = []
    for flow in window.of("idle"):
        if not flow.actions.allowed[0] and inputs.settings.standby_value:
            spread = np.sqrt(inputs.mobility.taxis[flow.slot])
            zones = np.arange(len(flow.count))
            tiers = [model.variables(len(zones), upper=spread) for _ in _TIERS]
            model.constrain(
                "spare taxis", len(zones), (zones, flow.count, -1), *((zones, tier, 1) for tier in tiers), upper=0
            )
            value = inputs.settings.standby_value * worth
            costs += [Cost(tier, -share * value) for tier, share in zip(tiers, _TIERS, strict=True)]
    return costs


def idle_time(window: Window, per_slot: float) -> list[Cost]:
    """Driving empty under orders, and queuing."""
    return [Cost(flow.count, per_slot * flow.actions.idle_slots) for flow in window.flows if flow.actions.is_order]


def empty_distance(window: Window, per_km: float) -> list[Cost]:
    return [Cost(flow.count, per_km * flow.actions.km) for flow in window.flows if flow.actions.is_order]


def energy_worth(window: Window, slot_worth: float, per_kwh: float) -> Floats:
    """Per level, what a vehicle's energy is worth beyond the horizon.

    A slot's charge is worth `energy_value` of a slot's work (`slot_worth`), falling to nothing as the battery fills,
    plus `per_kwh`.
    """
    inputs = window.inputs
    levels = window.inputs.levels
    between = (levels.soc[1:] + levels.soc[:-1]) / 2
    battery_kwh = inputs.observation.system.fleet.battery_kwh.mean()
    slope = inputs.settings.energy_value * np.minimum((1 - between) / _FILLING, 1) * slot_worth / _slot_soc(window)
    return np.append(0, (slope + per_kwh * battery_kwh).cumsum() / levels.count)


def energy_gained(window: Window, slot_worth: float, per_kwh: float = 0.0) -> list[Cost]:
    """That worth, counted as it changes."""
    value = energy_worth(window, slot_worth, per_kwh)
    costs = []
    for flow in window.flows:
        change = _change(window, flow, value)
        costs.append(Cost(flow.by_level, -(_PATIENCE**flow.slot) * change))
    return costs + _end_energy(window, 2 * slot_worth / _slot_soc(window))


def _change(window: Window, flow: Flow, per_level: Floats) -> Floats:
    parts = window.inputs.levels.after(flow.level, flow.actions.change_soc)
    return np.asarray(sum(part * per_level[level] for level, part in parts) - per_level[flow.level])


def _slot_soc(window: Window) -> float:
    """What a slot at the fastest plug adds."""
    inputs = window.inputs
    fleet = window.inputs.observation.system.fleet
    kwh = inputs.sites.kw.max(initial=1.0) * inputs.hours * fleet.charge_efficiency.mean()
    return float(kwh / fleet.battery_kwh.mean())


def _end_energy(window: Window, per_battery: float) -> list[Cost]:
    """Steer the fleet's mean charge into a band around `end_soc`, which narrows as the run ends."""
    inputs = window.inputs
    observation = window.inputs.observation
    clock = observation.system.clock
    fleet = observation.system.fleet
    target = inputs.settings.end_soc
    soc = inputs.levels.soc
    if target is None and observation.system.end_kwh is not None:
        target = observation.system.end_kwh / max(float(fleet.battery_kwh @ fleet.managed), 1e-9)
    if target is None:
        return []
    left = (clock.end_s - observation.time_s) / clock.period_s
    slots = min(len(inputs.slots), np.ceil(left))
    band = (_NARROWEST + _NARROWING * max(left - slots, 0) * inputs.hours) * fleet.managed.sum()
    short = float((target - observation.vehicles.energy_kwh / fleet.battery_kwh) @ fleet.managed)
    costs = []
    ends = sorted({slots, len(inputs.slots)})
    # It holds beyond the run's end too, or the last slots would ramp up towards a rush of charging there.
    for until in ends:
        missed = window.model.variables(2)
        terms = [(0 * f.level, f.by_level, _change(window, f, soc)) for f in window.flows if f.slot < until]
        own = (np.zeros(2, np.int64), missed, np.array([1, -1]))
        window.model.constrain("end energy", 1, *terms, own, lower=short - band, upper=short + band)
        costs.append(Cost(missed, per_battery / len(ends)))
    return costs


def typical(window: Window, worth: Floats, otherwise: float) -> float:
    """The mean worth of a slot of work, allowing for the time that trips run on into later slots."""
    mobility = window.inputs.mobility
    hired = mobility.taxis.sum(axis=0)
    occupied = hired @ mobility.hired_to_occupied / np.diag(mobility.occupied_to_vacant)
    return float((mobility.taxis * worth).sum() / (hired.sum() + occupied.sum())) if hired.any() else otherwise
