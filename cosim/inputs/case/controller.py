"""The [controller] section: which controller it names, and the keys that users' controllers add to it."""

from collections.abc import Callable, Sequence
from typing import Any

from cosim.control import plugins
from cosim.control.recipe import Recipe
from cosim.control.registry import ControllerSection
from cosim.control.settings import ControllerSettings
from cosim.core.faults import InputError


def named_controller(name: object, offered: Sequence[Recipe], fault: Callable[[str, str], None]) -> Recipe | None:
    """`offered` are those that the command or the program has asked for. A case file never makes code run."""
    if not isinstance(name, str):
        return None
    if plugins.names_code(name) and all(each.name != name for each in offered):
        mend = "name it with --controller, or in Python's overrides"
        fault("controller.name", f"a case file can name only built-in and installed controllers; to run this, {mend}")
        return None
    try:
        return plugins.find(name, offered)
    except InputError as error:
        fault("controller.name", error.faults[0].message)
        return None


def take_own_keys(table: dict[str, Any], chosen: Recipe | None, offered: Sequence[Recipe]) -> dict[str, Any]:
    """Remove and return the keys that users' controllers declare, for those controllers to check.

    One that a built-in controller has too is taken only by the controller that runs.
    """
    declared = {key for recipe in offered for key in recipe.keys} - ControllerSection.model_fields.keys()
    if chosen is not None and chosen.digest:
        declared |= set(chosen.keys) - {"name", *ControllerSettings.model_fields}
    return {key: table.pop(key) for key in list(table) if key in declared}
