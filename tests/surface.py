"""The public surface as plain data: names, parameters, members, flags and case keys."""

import inspect
import json
import typing

from pydantic import BaseModel

import cosim
from cosim.commands.parser import build_parser


def parameters(function):
    return [
        [each.name, each.kind.name, each.default is each.empty]
        for each in inspect.signature(function).parameters.values()
        if not each.name.startswith("_")
    ]


def members(kind):
    names = {*dir(kind), *getattr(kind, "__dataclass_fields__", ())} - set(dir(ValueError))
    found = {name: getattr(kind, name, None) for name in sorted(names) if not name.startswith("_")}
    return {name: parameters(value) if inspect.isfunction(value) else [] for name, value in found.items()}


def keys(section, prefix=""):
    for name, field in section.model_fields.items():
        yield prefix + name
        for inner in sections_in(field.annotation):
            yield from keys(inner, f"{prefix}{name}.")


def sections_in(annotation):
    if isinstance(annotation, type) and not typing.get_args(annotation) and issubclass(annotation, BaseModel):
        return [annotation]
    return [section for argument in typing.get_args(annotation) for section in sections_in(argument)]


def surface():
    calls = {}
    for name in cosim.__all__:
        value = getattr(cosim, name)
        made_by_users = inspect.isfunction(value) or name in ("Simulation", "Results", "Instructions", "Fault")
        calls[name] = parameters(value) if made_by_users else []
        if inspect.isclass(value) and not issubclass(value, BaseModel):
            calls |= {f"{name}.{member}": own for member, own in members(value).items()}
    commands = build_parser()._subparsers._group_actions[0].choices
    flags = [
        f"{name} {flag}"
        for name, command in commands.items()
        for action in command._actions
        for flag in action.option_strings or [action.metavar]
    ]
    return {"calls": calls, "flags": flags, "keys": sorted(keys(type(cosim.load_case("salt-lake-city").settings)))}


if __name__ == "__main__":
    print(json.dumps(surface(), separators=(",", ":")).replace('],"', '],\n"'))
