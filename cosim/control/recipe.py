"""How to make a controller for a run, and which settings it takes. Built-in ones and users' alike."""

import copy
import dataclasses
import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from pydantic import BaseModel, TypeAdapter, ValidationError
from pydantic_core import PydanticSerializationError, to_json

from cosim.control import shipping
from cosim.control.interface import Controller
from cosim.control.settings import ControllerSettings
from cosim.core.faults import refusal
from cosim.core.system import System

_OFFERED = ("system", "settings", "random")
_NONE = ("None", "none", "null")  # TOML has no word for it


@dataclass(frozen=True)
class Recipe:
    name: str  # as results show it
    source: Any  # a class, or a controller that is already made
    digest: str = ""  # of a user's code, so that results of an older version are not taken for its own
    options: Mapping[str, object] = field(default_factory=dict)  # further arguments for the class
    shared: bool = False  # several runs start from one controller, so each gets a copy

    def __reduce__(self) -> tuple[Callable[..., "Recipe"], tuple[Any, ...]]:
        """A worker may have no way to import a user's code, so the code itself travels."""
        return _arrived, (self.name, shipping.pack(self.source, self.name), self.digest, self.options, self.shared)

    @property
    def keys(self) -> list[str]:
        """Those of `[controller]` that it declares."""
        declared = self._settings_class
        if declared is None:
            return []
        if issubclass(declared, BaseModel):
            return list(declared.model_fields)
        return [each.name for each in dataclasses.fields(declared)]

    def settings(self, given: Mapping[str, object]) -> Any:
        """Its own settings, from the keys that a case gives; None if it declares none."""
        if self._settings_class is None:
            return None
        adapter = TypeAdapter(self._settings_class)
        values = {key: given[key] for key in self.keys if key in given}
        try:
            return adapter.validate_python(values)
        except ValidationError as error:
            if not self.digest:
                raise
            return _from_plain_values(adapter, values, error)

    def faults(self, given: Mapping[str, object]) -> list[tuple[str, str]]:
        """(key, message) for each value that its settings refuse."""
        try:
            own = self.settings(given)
        except ValidationError as error:
            return [self._fault(problem) for problem in error.errors()]
        return [
            (f"controller.{key}", f"the case decides this, not the default in {self.name}; set it to {value}")
            for key, usual in (ControllerSettings() if self.digest else ())
            if key not in given and (value := getattr(own, key, usual)) != usual
        ]

    def make(self, system: System, given: Mapping[str, object], random: np.random.Generator) -> Controller:
        """A class gets whichever of `system`, `settings` and `random` its constructor names."""
        if not isinstance(self.source, type):
            made: Controller = self._copy() if self.shared else self.source
            return made
        offered = dict(zip(_OFFERED, (system, self.settings(given), random), strict=True))
        if offered["settings"] is None:
            del offered["settings"]
        signature = inspect.signature(self.source)
        arguments = {name: value for name, value in offered.items() if name in signature.parameters}
        try:
            signature.bind(**arguments, **self.options)
        except TypeError as error:
            rule = "a controller's constructor may take system, random, and settings if the class declares Settings"
            raise refusal(self.name, f"it cannot be made ({error}); {rule}") from None
        made = self.source(**arguments, **self.options)
        if "settings" in offered and "settings" not in arguments:
            made.settings = offered["settings"]  # type: ignore[attr-defined]
        return made

    def _copy(self) -> Any:
        try:
            return copy.deepcopy(self.source)
        except Exception as error:  # whatever the user's object raises
            raise refusal(self.name, f"it cannot be copied for each run ({error}); pass its class") from None

    @property
    def _settings_class(self) -> Any:
        declared = getattr(self.source, "Settings", None) if isinstance(self.source, type) else None
        if isinstance(declared, type) and (issubclass(declared, BaseModel) or dataclasses.is_dataclass(declared)):
            return declared
        return None

    def _fault(self, problem: Any) -> tuple[str, str]:
        key = ".".join(["controller", *map(str, problem["loc"])])
        if problem["type"] == "missing":
            return key, f"this is missing; {self.name} needs it"
        wanted = problem["msg"].removeprefix("Value error, ").removeprefix("Input ")
        return key, f"{problem['input']!r:.80} {wanted}" if problem["loc"] else wanted


def _from_plain_values(adapter: TypeAdapter[Any], values: dict[str, object], error: ValidationError) -> Any:
    """A case file and a command have only lists and text for tuples, sets, enums, paths and None, much like JSON."""
    refused = {problem["loc"][0] for problem in error.errors() if problem["loc"]}
    nothing = {key: None for key, value in values.items() if key in refused and str(value) in _NONE}
    try:
        return adapter.validate_json(to_json(values | nothing))
    except PydanticSerializationError:
        raise error from None


def _arrived(name: str, code: bytes, digest: str, options: Mapping[str, object], shared: bool) -> Recipe:
    return Recipe(name, shipping.unpack(code), digest, options, shared)
