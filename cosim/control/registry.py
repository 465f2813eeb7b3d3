"""The built-in controllers by name."""

from collections.abc import Callable
from functools import partial

import numpy as np

from cosim.control.interface import Controller
from cosim.control.rolling.controller import RollingHorizon
from cosim.control.rules.simple import Greedy, RandomChoice
from cosim.control.rules.solar import Sah
from cosim.control.rules.thresholds import Drivers, ProactiveFull, Rec
from cosim.control.solvers.choice import SolverError, choose_solver
from cosim.control.zonal.controller import ZoneController
from cosim.control.zonal.policies import POLICIES, Policy
from cosim.core.faults import suggestion
from cosim.core.system import System
from cosim.inputs.case.settings import ControllerSettings


def _zonal(policy: Policy, system: System, settings: ControllerSettings, _: np.random.Generator) -> Controller:
    return ZoneController(system, settings, policy)


CONTROLLERS: dict[str, Callable[[System, ControllerSettings, np.random.Generator], Controller]] = {
    "coordinated": lambda system, settings, _: RollingHorizon(system, settings, sees_grid=True),
    "uncoordinated": lambda system, settings, _: RollingHorizon(system, settings, sees_grid=False),
    "greedy": lambda _, settings, __: Greedy(settings),
    "random": lambda _, __, random: RandomChoice(random),
    "rec": lambda system, settings, _: Rec(system, settings),
    "drivers": Drivers,
    "proactive-full": lambda system, settings, _: ProactiveFull(system, settings),
    "sah": lambda system, settings, _: Sah(system, settings),
    **{name: partial(_zonal, policy) for name, policy in POLICIES.items()},
}


def controller_faults(settings: ControllerSettings) -> list[tuple[str, str]]:
    """(key, message) for each setting that no run could start with."""
    faults = []
    if settings.name not in CONTROLLERS:
        faults.append(
            ("controller.name", f"'{settings.name}' is no controller; {suggestion(settings.name, CONTROLLERS, 30)}")
        )
    if settings.solver != "auto":
        try:
            choose_solver(settings.solver, cones=settings.method == "monolithic" and settings.name == "coordinated")
        except SolverError as error:
            faults.append(("controller.solver", str(error)))
    if settings.charge_below_soc >= settings.charge_until_soc:
        faults.append(("controller.charge_below_soc", "this must be less than charge_until_soc"))
    return faults
