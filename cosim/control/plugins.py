"""Find a controller: built in, installed, in a file or a module, or given as a class or an object."""

import hashlib
import importlib
import importlib.util
import os
import sys
import traceback
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import is_dataclass, replace
from importlib import metadata
from pathlib import Path
from types import ModuleType
from typing import Any

from pydantic import BaseModel

from cosim.control import shipping
from cosim.control.interface import Controller
from cosim.control.recipe import Recipe
from cosim.control.registry import CONTROLLERS
from cosim.core.faults import InputError, refusal, suggestion

ENTRY_POINTS = "cosim.controllers"
Choice = str | type[Controller] | Controller | Recipe


def names_code(name: str) -> bool:
    """Whether it is FILE.py:Class or module:Class, which only a command or a program may ask for."""
    return ":" in name or name.endswith(".py")


def find(choice: Choice, known: Iterable[Recipe] = ()) -> Recipe:
    """`known` are those found before, which are not loaded again."""
    if isinstance(choice, Recipe):
        return choice
    if not isinstance(choice, str):
        return _recipe(choice.__name__ if isinstance(choice, type) else type(choice).__name__, choice)
    if recipe := next((each for each in known if each.name == choice), CONTROLLERS.get(choice)):
        return recipe
    if names_code(choice):
        return _recipe(choice, _class_at(choice))
    installed = metadata.entry_points(group=ENTRY_POINTS)
    if choice not in installed.names:
        hint = suggestion(choice, [*CONTROLLERS, *sorted(installed.names)], 30)
        raise refusal("", f"'{choice}' is no controller; {hint}", "controller.name")
    with _loading(choice):
        return replace(_recipe(choice, installed[choice].load()), shared=True)


def find_all(choices: Iterable[Choice], known: Iterable[Recipe] = ()) -> list[Recipe]:
    """For a study. Classes and objects that would have one name are numbered."""
    recipes: list[Recipe] = []
    for choice in choices:
        recipe = find(choice, known)
        name = recipe.name
        taken = [*CONTROLLERS, *(each.name for each in recipes)]
        number = 1
        while not isinstance(choice, str | Recipe) and name in taken:
            number += 1
            name = f"{recipe.name}-{number}"
        recipes.append(replace(recipe, name=name, shared=True))
    return recipes


def _recipe(name: str, source: Any) -> Recipe:
    if not callable(getattr(source, "decide", None)):
        raise refusal("", f"{name} is no controller: it has no method decide(observation, forecast)", "controller.name")
    declared = getattr(source, "Settings", None) if isinstance(source, type) else None
    if isinstance(declared, type) and not (issubclass(declared, BaseModel) or is_dataclass(declared)):
        mend = "make it a subclass of cosim.ControllerSettings, or a dataclass"
        raise refusal("", f"the Settings of {name} declare no keys; {mend}", "controller.name")
    return Recipe(name, source, shipping.digest(source))


def _class_at(name: str) -> Any:
    place, _, attribute = name.rpartition(":")
    if not place or not attribute.isidentifier():
        raise refusal("", f"'{name}' should be FILE.py:Class or module:Class", "controller.name")
    with _loading(place):
        module = _file_module(Path(place).expanduser()) if place.endswith(".py") else _named_module(place)
    if not hasattr(module, attribute):
        classes = [key for key, value in vars(module).items() if isinstance(value, type) and hasattr(value, "decide")]
        raise refusal(place, f"it has no controller called {attribute}; {suggestion(attribute, classes)}")
    return getattr(module, attribute)


def _file_module(path: Path) -> ModuleType:
    if not path.is_file():
        raise refusal(path, "there is no such file; give the controller's path from the current folder")
    path = path.resolve()
    code = path.read_bytes()
    name = f"cosim_controller_{hashlib.sha256(os.fsencode(path) + code).hexdigest()[:16]}"
    if name not in sys.modules:
        _search_also(path.parent)
        module = sys.modules[name] = ModuleType(name)
        module.__file__ = str(path)
        module.__package__ = ""
        try:
            exec(compile(code, path, "exec"), vars(module))  # the user has asked for this file by name
        except BaseException:
            del sys.modules[name]
            raise
    return sys.modules[name]


def _named_module(name: str) -> ModuleType:
    _search_also(Path.cwd())
    return importlib.import_module(name)


def _search_also(folder: Path) -> None:
    """Last, so that a user's file never stands in for a library."""
    if str(folder) not in sys.path:
        sys.path.append(str(folder))
    importlib.invalidate_caches()


@contextmanager
def _loading(place: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (Exception, SystemExit) as error:
        if os.environ.get("COSIM_DEBUG"):
            raise
        frames = [each for each in traceback.extract_tb(error.__traceback__) if each.name == "<module>"]
        line = f"line {frames[0].lineno}" if frames else ""
        mend = "; name a file of a package as package.module:Class" if "no known parent package" in str(error) else ""
        raise refusal(place, f"it could not be loaded: {type(error).__name__}: {error}{mend}", line) from None


@contextmanager
def calling(recipe: Recipe) -> Iterator[None]:
    """Around a controller's own code. Its errors keep their type, and gain a note of where they arose."""
    try:
        yield
    except SystemExit as error:  # which would end a whole study, perhaps with the status of success
        raise RuntimeError(f"{recipe.name} called exit({error.code!r}) before the run was over") from error
    except Exception as error:
        frames = traceback.extract_tb(error.__traceback__)
        if own := [each for each in frames if shipping.is_users_file(Path(each.filename))]:
            error.add_note(f"{recipe.name} failed in {own[-1].filename}, line {own[-1].lineno}")
        raise
