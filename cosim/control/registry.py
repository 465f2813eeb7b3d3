"""The built-in controllers by name, and the `[controller]` section that their settings make up."""

from collections.abc import Mapping

from pydantic import ConfigDict

from cosim.control.recipe import Recipe
from cosim.control.rolling.controller import RollingHorizon
from cosim.control.rolling.settings import RollingSettings
from cosim.control.rules.simple import Greedy, GreedySettings, RandomChoice
from cosim.control.rules.solar import Sah
from cosim.control.rules.thresholds import Drivers, ProactiveFull, ProactiveSettings, Rec
from cosim.control.solvers.choice import choose_solver
from cosim.control.solvers.model import SolverError
from cosim.control.zonal.controller import ZoneController
from cosim.control.zonal.policies import POLICIES
from cosim.control.zonal.settings import ZoneModelSettings

CONTROLLERS = {
    recipe.name: recipe
    for recipe in (
        Recipe("coordinated", RollingHorizon, options={"sees_grid": True}),
        Recipe("uncoordinated", RollingHorizon, options={"sees_grid": False}),
        Recipe("greedy", Greedy),
        Recipe("random", RandomChoice),
        Recipe("rec", Rec),
        Recipe("drivers", Drivers),
        Recipe("proactive-full", ProactiveFull),
        Recipe("sah", Sah),
        *(Recipe(name, ZoneController, options={"policy": policy}) for name, policy in POLICIES.items()),
    )
}


class ControllerSection(ZoneModelSettings, ProactiveSettings, RollingSettings, GreedySettings):
    """One case serves many controllers, so it may hold the keys of every built-in one, and those of a user's."""

    model_config = ConfigDict(extra="allow")

    name: str = "coordinated"

    @property
    def given(self) -> dict[str, object]:
        """The keys that the case sets."""
        return {key: value for key, value in self if key in self.model_fields_set}


def controller_faults(recipe: Recipe, given: Mapping[str, object]) -> list[tuple[str, str]]:
    """(key, message) for each setting that no run could start with."""
    faults = recipe.faults(given)
    own = recipe.keys if recipe.digest else []
    section = ControllerSection().model_copy(update={key: value for key, value in given.items() if key not in own})
    if section.solver != "auto":
        try:
            choose_solver(section.solver, cones=section.method == "monolithic" and recipe.name == "coordinated")
        except SolverError as error:
            faults.append(("controller.solver", str(error)))
    if section.charge_below_soc >= section.charge_until_soc:
        faults.append(("controller.charge_below_soc", "this must be less than charge_until_soc"))
    return faults
