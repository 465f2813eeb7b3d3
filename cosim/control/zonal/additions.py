"""What this project adds to the papers' models. Each addition has a switch, which every zone controller takes.

The numbers are those of the equations in docs/zone-models.md.
"""

from collections.abc import Mapping

import numpy as np

from cosim.control.solvers.model import Cost, Term
from cosim.control.zonal.actions import mean_use
from cosim.control.zonal.flows import Flow
from cosim.control.zonal.settings import ZoneModelSettings
from cosim.control.zonal.window import Window
from cosim.core.arrays import Floats
from cosim.core.system import System

OFF: Mapping[str, object] = {
    "standby_value": 0.0,
    "energy_value": 0.0,
    "end_soc": None,
    "smooth_power": False,
    "level_charging": False,
    "serve_outskirts": False,
}
_TIERS = (1, 1 / 3, 1 / 9)  # of the standby value, for each further standard deviation of demand
_FILLING = 0.4  # the top share of a battery, over which further charge loses its worth
_NARROWEST = 0.005  # of a battery
_NARROWING = 0.02  # of a battery per hour
_PATIENCE = 0.99  # per slot, on energy gained; without it a plan would always charge in its last slot
# In slots of work, per slot's charge:
_OUTSIDE_THE_BAND = 2.0
_ABOVE_THE_LEVEL = 0.25  # beyond what the charge earns as energy left


def with_switches_set(
    settings: ZoneModelSettings, system: System, usual: Mapping[str, object], published: Mapping[str, object]
) -> ZoneModelSettings:
    """What the case gives stands. Other switches are as is `usual` for the controller, or off under `as_published`."""
    defaults: dict[str, object] = {"smooth_power": False, "level_charging": False, "serve_outskirts": True, **usual}
    if system.end_kwh is not None:
        defaults["end_soc"] = system.end_kwh / max(float(system.fleet.battery_kwh @ system.fleet.managed), 1e-9)
    if settings.as_published:
        defaults = {**OFF, **published}
    elif not settings.gamma * settings.gamma_peak:
        defaults["level_charging"] = False
    given = {key for key in settings.model_fields_set if getattr(settings, key) is not None}
    return settings.model_copy(update={key: value for key, value in defaults.items() if key not in given})


def switched_on(settings: ZoneModelSettings) -> list[str]:
    return [key for key, off in OFF.items() if getattr(settings, key) != off]


def added_costs(window: Window, worth: Floats, slot_worth: float, per_kwh: float = 0.0) -> list[Cost]:
    """In the model's own unit: `worth` is that of a hired taxi by zone, and `slot_worth` that of a slot of work.

    `per_kwh` is what the model pays for a kWh in a battery.
    """
    return [
        *standby(window, worth),
        *energy_gained(window, slot_worth, per_kwh),
        *end_energy(window, slot_worth),
        *charging_level(window, slot_worth),
    ]


def standby(window: Window, worth: Floats) -> list[Cost]:
    """(10). Demand is random, so spare taxis in a zone catch some of what the expected count leaves out."""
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


def energy_worth(window: Window, slot_worth: float, per_kwh: float) -> Floats:
    """(11): per level, what a vehicle's energy is worth beyond the horizon.

    A slot's charge is worth `energy_value` of a slot's work, falling to nothing as the battery fills, plus `per_kwh`.
    """
    inputs = window.inputs
    levels = inputs.levels
    between = (levels.soc[1:] + levels.soc[:-1]) / 2
    battery_kwh = inputs.observation.system.fleet.battery_kwh.mean()
    slope = inputs.settings.energy_value * np.minimum((1 - between) / _FILLING, 1) * slot_worth / _slot_soc(window)
    return np.append(0, (slope + per_kwh * battery_kwh).cumsum() / levels.count)


def energy_gained(window: Window, slot_worth: float, per_kwh: float) -> list[Cost]:
    """That worth, counted as it changes."""
    if not window.inputs.settings.energy_value:
        return []
    value = energy_worth(window, slot_worth, per_kwh)
    return [Cost(flow.by_level, -(_PATIENCE**flow.slot) * _change(window, flow, value)) for flow in window.flows]


def end_energy(window: Window, slot_worth: float) -> list[Cost]:
    """(12): steer the fleet's mean charge into a band around `end_soc`, which narrows as the run ends.

    It holds in every slot, those beyond the run's end too. Otherwise each plan would put off charging to its last
    slot, and the run would end in a rush.
    """
    inputs = window.inputs
    target = inputs.settings.end_soc
    if target is None:
        return []
    model = window.model
    observation = inputs.observation
    clock = observation.system.clock
    fleet = observation.system.fleet
    slots = np.arange(len(inputs.slots))
    hours_left = np.maximum((clock.end_s - observation.time_s) / 3600 - (slots + 1) * inputs.hours, 0)
    per_km, per_hour = mean_use(fleet)
    idling = -per_hour * inputs.hours
    busy_share = inputs.mobility.taxis.sum(axis=1).mean() / max(fleet.managed.sum(), 1)
    working = busy_share * inputs.mobility.busy_km * per_km
    falling = min(_NARROWING, (working - idling) / inputs.hours)  # only use can bring a fleet back down
    short = float((target - observation.vehicles.energy_kwh / fleet.battery_kwh) @ fleet.managed)
    least = short - (_NARROWEST + _NARROWING * hours_left) * fleet.managed.sum()
    most = short + (_NARROWEST + falling * hours_left) * fleet.managed.sum()
    if inputs.charging_level is not None:
        lacking_kwh = inputs.charging_level.least_kwh - observation.vehicles.energy_kwh @ fleet.managed
        least = np.clip(lacking_kwh / fleet.battery_kwh.mean(), least, most)

    gained = model.variables(len(slots), lower=-np.inf)  # batteries' worth, by each slot's end
    changes: list[Term] = []
    for flow in window.flows:
        change = _change(window, flow, inputs.levels.soc)
        if flow.actions.is_order:  # or a fleet above the band would be sent driving, only to waste energy
            change = np.maximum(change, idling)
        changes.append((np.full(len(change), flow.slot), flow.by_level, change))
    model.constrain(
        "energy gained", len(slots), *changes, (slots, gained, -1), (slots[1:], gained[:-1], 1), lower=0, upper=0
    )
    below = model.variables(len(slots))
    above = model.variables(len(slots))
    terms = (slots, gained, 1), (slots, below, 1), (slots, above, -1)
    model.constrain("end energy", len(slots), *terms, lower=least, upper=most)
    return [Cost(np.array([below, above]), _OUTSIDE_THE_BAND * slot_worth / _slot_soc(window) / len(slots))]


def charging_level(window: Window, slot_worth: float) -> list[Cost]:
    """(14): charging above the level costs more than it earns as energy left, so only passengers can call for it."""
    inputs = window.inputs
    if inputs.charging_level is None:
        return []
    slots, points = window.charging_kw.shape
    rows = np.arange(slots)
    above = window.model.variables(slots)
    total = (np.repeat(rows, points), window.charging_kw.ravel(), 1)
    window.model.constrain("charging level", slots, total, (rows, above, -1), upper=inputs.charging_level.kw)
    earned = inputs.settings.energy_value + _OUTSIDE_THE_BAND * (inputs.settings.end_soc is not None)
    return [Cost(above, (earned + _ABOVE_THE_LEVEL) * slot_worth / inputs.sites.kw.max(initial=1.0))]


def _change(window: Window, flow: Flow, per_level: Floats) -> Floats:
    parts = window.inputs.levels.after(flow.level, flow.actions.change_soc)
    return np.asarray(sum(part * per_level[level] for level, part in parts) - per_level[flow.level])


def _slot_soc(window: Window) -> float:
    """What a slot at the fastest plug adds."""
    inputs = window.inputs
    fleet = inputs.observation.system.fleet
    kwh = inputs.sites.kw.max(initial=1.0) * inputs.hours * fleet.charge_efficiency.mean()
    return float(kwh / fleet.battery_kwh.mean())
