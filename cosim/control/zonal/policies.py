"""Each zone-level controller: what it permits, and what it minimises."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from cosim.control.outlook import usual_price
from cosim.control.solvers.choice import choose_solver, open_session
from cosim.control.solvers.model import Cost, SolverError
from cosim.control.zonal import service
from cosim.control.zonal.actions import Rules
from cosim.control.zonal.power import Load, purchases
from cosim.control.zonal.solar import station_energy
from cosim.control.zonal.window import Window, build_window

FLEET_ENERGY_WORTH = 0.5  # to SAC, of a kWh imported: about that much of what is charged later can be solar


@dataclass(frozen=True)
class Policy:
    objective: Callable[[Window], list[Cost]]
    rules: Rules = field(default_factory=Rules)
    station_limits: bool = False
    feeder_limits: bool = False  # unless the case says otherwise
    smooths_power: bool = False  # holds each supply point to the planned mean power
    holds_peak: bool = False  # and, as far as the plan does, their total to `usual_charging_kw`
    calls_in_remote: bool = False  # sends even a vehicle that is far from every station, to use their sun
    reactive: bool = False  # plans one slot only


def passengers(window: Window, per_kwh: float = 0.0) -> list[Cost]:
    """In passengers: those served, less time lost to charging, with the energy left."""
    worth = window.inputs.mobility.passengers
    return [
        *service.hires(window, worth),
        *service.standby(window, worth),
        *service.idle_time(window, window.inputs.settings.beta),
        *service.energy_gained(window, service.typical(window, worth, 1.0), per_kwh),
    ]


def solar_aware(window: Window) -> list[Cost]:
    per_kwh = window.inputs.settings.beta_energy
    return [*passengers(window, FLEET_ENERGY_WORTH * per_kwh), *station_energy(window, per_kwh)]


def profit(window: Window) -> list[Cost]:
    """In money: fares, less energy and empty driving, with the energy left."""
    observation = window.inputs.observation
    worth = window.inputs.mobility.fares
    fleet = observation.system.fleet
    price = usual_price(observation)
    per_kwh = price * float(observation.system.price_factor.min() / fleet.charge_efficiency.mean())
    slot_worth = _slot_fares(window)
    return [
        *service.hires(window, worth),
        *service.standby(window, worth),
        *service.empty_distance(window, observation.system.maintenance_per_km),
        *service.idle_time(window, window.inputs.settings.beta * slot_worth),
        *service.energy_gained(window, slot_worth, per_kwh),
        *purchases(window),
    ]


def grid_burden(window: Window, per_kw: float, usual_charging_kw: float | None = None) -> list[Cost]:
    settings = window.inputs.settings
    load = Load(window)
    usual_kw = settings.usual_peak_kw or float(window.inputs.observation.system.usual_load_kw.sum())
    per_peak_kw = per_kw * settings.gamma_peak
    # Above the fleet's usual peak, energy that is only put by for later earns nothing.
    banked = settings.energy_value * _slot_fares(window) * _per_plug(window) * (per_peak_kw > 0)
    return [
        *load.region_ramping(per_kw),
        *load.city_ramping(per_kw),
        *load.city_peak(usual_kw, per_peak_kw),
        *(load.city_peak(usual_charging_kw, per_peak_kw + banked, charging_alone=True) if usual_charging_kw else ()),
    ]


def power_aware(window: Window) -> list[Cost]:
    settings = window.inputs.settings
    return [*profit(window), *grid_burden(window, settings.gamma, settings.usual_charging_kw)]


def reallocated(window: Window) -> list[Cost]:
    """As many charge in each slot as under p²Charging, but where it keeps the regions' loads level and low."""
    inputs = window.inputs
    first = build_window(window.inputs)
    first.model.minimise(*passengers(first))
    solver = choose_solver(inputs.settings.solver, cones=False)
    program = first.model.program()
    linear = replace(program, integer=np.zeros(len(program.cost), bool))
    solution = open_session(linear, solver, interior=True).solve_relaxed(inputs.settings.time_limit_s)
    if solution.values is None:
        raise SolverError(solution.status)
    total = solution.values[first.plugged].sum(axis=1)
    (slots, sites) = window.plugged.shape
    term = (np.repeat(np.arange(slots), sites), window.plugged.ravel(), 1)
    window.model.constrain("vehicles charging", slots, term, lower=np.floor(total + 1e-6), upper=np.ceil(total - 1e-6))
    system = inputs.observation.system
    load = Load(window)
    per_kw = _per_plug(window) / 2
    usual_kw = system.grid.by_region(system.usual_load_kw, np.zeros(len(system.stations)))
    return [*passengers(window), *load.region_ramping(per_kw), *load.region_peak(usual_kw, per_kw)]


def level_regions(window: Window) -> list[Cost]:
    return [*_must_charge(window), *Load(window).region_ramping(_per_plug(window))]


def level_with_idle(window: Window) -> list[Cost]:
    return [*_must_charge(window), *grid_burden(window, _per_plug(window))]


def _must_charge(window: Window) -> list[Cost]:
    """Passengers come first, and a low vehicle's charge next. Distance only settles ties."""
    low = window.inputs.levels.low
    return [
        *service.hires(window, np.full(len(window.inputs.mobility.fares), 20.0)),
        *service.idle_time(window, 0.01),
        *(Cost(flow.by_level, np.where(low[flow.level], 10.0, 0.01)) for flow in window.of("approach", "wait")),
    ]


def _slot_fares(window: Window) -> float:
    inputs = window.inputs
    return service.typical(window, inputs.mobility.fares, max(inputs.observation.system.fares.base, 1.0))


def _per_plug(window: Window) -> float:
    """The weight per kW that makes one plug's power count as 1."""
    return 1 / float(window.inputs.sites.kw.max(initial=1.0))


POLICIES = {
    "p2charging": Policy(passengers),
    "reactive-partial": Policy(passengers, Rules(start_below_soc=0.2)),
    "sac": Policy(solar_aware, Rules(rebalances=True), station_limits=True, calls_in_remote=True),
    "poet": Policy(power_aware, Rules(rebalances=True), feeder_limits=True, smooths_power=True, holds_peak=True),
    "poet-tou": Policy(profit, Rules(rebalances=True), feeder_limits=True, smooths_power=True),
    "tcps": Policy(reallocated),
    "r2e": Policy(level_regions, Rules(start_below_soc=0, leaves_early=False), reactive=True),
    "r2i": Policy(level_with_idle, reactive=True, smooths_power=True),
}
