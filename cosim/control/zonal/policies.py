"""Each zone-level controller: what it permits, and what it minimises. The numbers are those of docs/zone-models.md."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from cosim.control.outlook import usual_price
from cosim.control.solvers.choice import choose_solver, open_session
from cosim.control.solvers.model import Cost, SolverError
from cosim.control.zonal import service
from cosim.control.zonal.actions import Rules
from cosim.control.zonal.additions import added_costs, with_switches_set
from cosim.control.zonal.power import Load, purchases
from cosim.control.zonal.settings import ZoneModelSettings
from cosim.control.zonal.solar import station_energy
from cosim.control.zonal.window import Window, build_window
from cosim.core.system import System

FLEET_ENERGY_WORTH = 0.5  # to SAC, of a kWh imported: about that much of what is charged later can be solar


@dataclass(frozen=True)
class Policy:
    objective: Callable[[Window], list[Cost]]
    rules: Rules = field(default_factory=Rules)
    station_limits: bool = False
    feeder_limits: bool = False  # unless the case says otherwise
    reactive: bool = False  # plans one slot only
    usual: Mapping[str, object] = field(default_factory=dict)  # its own defaults of the additions' switches
    published: Mapping[str, object] = field(default_factory=dict)  # what else `as_published` changes

    def complete(self, settings: ZoneModelSettings, system: System) -> ZoneModelSettings:
        return with_switches_set(settings, system, self.usual, self.published)


def passengers(window: Window, per_kwh: float = 0.0) -> list[Cost]:
    """(5), in passengers: those served, less time lost to charging."""
    worth = window.inputs.mobility.passengers
    return [
        *service.hires(window, worth),
        *service.idle_time(window, window.inputs.settings.beta),
        *added_costs(window, worth, service.typical(window, worth, 1.0), per_kwh),
    ]


def solar_aware(window: Window) -> list[Cost]:
    per_kwh = window.inputs.settings.beta_energy
    return [*passengers(window, FLEET_ENERGY_WORTH * per_kwh), *station_energy(window, per_kwh)]


def profit(window: Window) -> list[Cost]:
    """(8), in money: fares, less energy and empty driving."""
    observation = window.inputs.observation
    settings = window.inputs.settings
    system = observation.system
    worth = window.inputs.mobility.fares
    per_kwh = usual_price(observation) * float(system.price_factor.min() / system.fleet.charge_efficiency.mean())
    # Where the energy left has a worth, that already counts what an empty km uses.
    energy_per_km = 0.0 if settings.energy_value else max(per_kwh, 0.0) * float(system.fleet.kwh_per_km.mean())
    slot_worth = service.typical(window, worth, max(system.fares.base, 1.0))
    return [
        *service.hires(window, worth),
        *service.empty_distance(window, system.maintenance_per_km + energy_per_km),
        *service.idle_time(window, settings.beta * slot_worth),
        *purchases(window),
        *added_costs(window, worth, slot_worth, per_kwh),
    ]


def grid_burden(window: Window, per_kw: float) -> list[Cost]:
    """(9)."""
    settings = window.inputs.settings
    load = Load(window)
    usual_kw = settings.usual_peak_kw or float(window.inputs.observation.system.usual_load_kw.sum())
    return [
        *load.region_ramping(per_kw),
        *load.city_ramping(per_kw),
        *load.city_peak(usual_kw, per_kw * settings.gamma_peak),
    ]


def power_aware(window: Window) -> list[Cost]:
    return [*profit(window), *grid_burden(window, window.inputs.settings.gamma)]


def reallocated(window: Window) -> list[Cost]:
    """As many charge in each slot as under p²Charging, but where it keeps the regions' loads level and low."""
    inputs = window.inputs
    first = build_window(inputs)
    first.model.minimise(*passengers(first))
    solver = choose_solver(inputs.settings.solver, cones=False)
    program = first.model.program()
    linear = replace(program, integer=np.zeros(len(program.cost), bool))
    solution = open_session(linear, solver, interior=True).solve_relaxed(inputs.settings.time_limit_s)
    if solution.values is None:
        raise SolverError(solution.status)
    total = solution.values[first.plugged].sum(axis=1)
    slots, sites = window.plugged.shape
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
    worth = np.full(len(window.inputs.mobility.fares), 20.0)
    return [
        *service.hires(window, worth),
        *added_costs(window, worth, service.typical(window, worth, 20.0)),
        *service.idle_time(window, 0.01),
        *(Cost(flow.by_level, np.where(low[flow.level], 10.0, 0.01)) for flow in window.of("approach", "wait")),
    ]


def _per_plug(window: Window) -> float:
    """The weight per kW that makes one plug's power count as 1."""
    return 1 / float(window.inputs.sites.kw.max(initial=1.0))


_SMOOTH = {"smooth_power": True}
_MYOPIC = {"standby_value": 0.0, "energy_value": 0.0}
_TIME_IS_FREE = {"beta": 0.0}
_MOVES = Rules(rebalances=True)

POLICIES = {
    "p2charging": Policy(passengers),
    "reactive-partial": Policy(passengers, Rules(start_below_soc=0.2)),
    "sac": Policy(solar_aware, _MOVES, station_limits=True, usual={"serve_outskirts": False}),
    "poet": Policy(
        power_aware, _MOVES, feeder_limits=True, usual=_SMOOTH | {"level_charging": True}, published=_TIME_IS_FREE
    ),
    "poet-tou": Policy(profit, _MOVES, feeder_limits=True, usual=_SMOOTH, published=_TIME_IS_FREE),
    "tcps": Policy(reallocated),
    "r2e": Policy(level_regions, Rules(start_below_soc=0, leaves_early=False), reactive=True, usual=_MYOPIC),
    "r2i": Policy(level_with_idle, reactive=True, usual={**_MYOPIC, **_SMOOTH}),
}
