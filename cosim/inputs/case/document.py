"""Read case.toml with its overrides, and say where in it each fault stands."""

import copy
import hashlib
import os
import re
import tomllib
import typing
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import ValidationError

from cosim.control.recipe import Recipe
from cosim.control.registry import ControllerSection
from cosim.core.faults import Diagnostics, refusal, suggestion
from cosim.core.randomness import random_stream
from cosim.core.schema import Section
from cosim.inputs.case.bundled import FOLDER
from cosim.inputs.case.controller import named_controller, take_own_keys
from cosim.inputs.case.settings import FORMAT_VERSION, File, Settings
from cosim.inputs.public.folders import data_name, first_folder, locate
from cosim.inputs.public.origins import public_files
from cosim.inputs.tables.source import Source

MAX_KEY_PARTS = 32  # parsing a dotted key takes memory in the square of its parts
# An override of one of these takes the place of the file's keys that could not stand beside it.
_RIVALS = {
    "grid.feeder": ("feeders", "regions"),
    "grid.feeders": ("feeder",),
    "grid.regions": ("feeder",),
    "roads.file": ("zone_times", "zone_distances"),
    "roads.zone_times": ("file",),
    "tariff.prices": ("rate",),
    "tariff.rate": ("prices",),
}
_KEY_PART = r"""(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')"""
_DEEP_KEY = re.compile(rf"(?:^|[\[{{,])[ \t]*+(?:{_KEY_PART}[ \t]*+\.[ \t]*+){{{MAX_KEY_PARTS}}}", re.MULTILINE)
Key = tuple[str | int, ...]


class Document:
    """`settings` holds every valid key, and the default for each faulty one, so that checking can go on."""

    def __init__(
        self, path: Path, overrides: Mapping[str, object], data: Path | None, controllers: Sequence[Recipe] = ()
    ) -> None:
        self.path = path
        self.diagnostics = Diagnostics()
        self.data = first_folder(data)
        self.files: list[Path] = []
        self.traces: dict[str, Any] = {}  # by file, as they take long to read
        self._overrides = flatten_overrides(overrides)
        self._rejected: set[str] = set()
        self._text = Source(path, self.diagnostics).read_text(megabytes=1)
        if deep := _DEEP_KEY.search(self._text):
            line = self._text.count("\n", 0, deep.start()) + 1
            raise refusal(path, f"a key has over {MAX_KEY_PARTS} dotted parts, and no key has so many", f"line {line}")
        try:
            content = tomllib.loads(self._text)
        except (tomllib.TOMLDecodeError, RecursionError) as error:
            raise refusal(path, f"it is not valid TOML: {error}{self._syntax_hint(str(error))}") from None
        given = {key.removesuffix(".path") for key, value in self._overrides.items() if value is not None}
        for key in given & _RIVALS.keys():
            if isinstance(section := content.get(key.partition(".")[0]), dict):
                for rival in _RIVALS[key]:
                    section.pop(rival, None)
        for key, value in self._overrides.items():
            if key.count(".") >= MAX_KEY_PARTS:
                raise refusal("--set", f"a key has over {MAX_KEY_PARTS} dotted parts, and no key has so many")
            _assign(content, key.split("."), copy.deepcopy(value.item() if isinstance(value, np.generic) else value))
        version = content.get("format_version")
        if isinstance(version, int) and version > FORMAT_VERSION:
            raise refusal(path, f"it has format_version {version}, which needs a newer release; upgrade cosim")
        self.controller, own_keys = self._read_controller(content, controllers)
        settings = self._validate(content)
        self.settings = settings.model_copy(update={"controller": settings.controller.model_copy(update=own_keys)})
        if self.settings.format_version != FORMAT_VERSION:
            self.missing("format_version", f"start the file with format_version = {FORMAT_VERSION}")

    @property
    def name(self) -> str:
        return self.settings.name or self.path.resolve().parent.name

    def fault(self, key: str, message: str) -> None:
        overridden = any(f"{key}.".startswith(f"{other}.") or other.startswith(f"{key}.") for other in self._overrides)
        line = self._line(key)
        place = f"{key} (overridden)" if overridden else f"line {line}, {key}" if line else key
        self.diagnostics.fault(self.path, place, message)

    def missing(self, key: str, mend: str) -> None:
        """Unless it is missing because it was rejected, which has been said."""
        if not any(f"{key}.".startswith(f"{rejected}.") for rejected in self._rejected):
            self.fault(key, f"this is missing; {mend}")

    def source(self, file: File) -> Source:
        if public := data_name(file.path):
            path = self._public_path(public)
        else:
            name = file.path.replace("\\", "/")
            path = self.path.parent / os.path.expanduser(name)  # noqa: PTH111 - Path's raises on an unknown user
        self.files.append(path)
        hints = {key: getattr(file, key) for key in File.model_fields if key != "path"}
        return replace(Source(path, self.diagnostics), **hints)

    def fingerprints(self) -> list[dict[str, str]]:
        """The name and SHA-256 of each file that was read."""
        digests = []
        for file in dict.fromkeys(file.resolve() for file in self.files if file.is_file()):
            with file.open("rb") as stream:
                digests.append({"file": file.name, "sha256": hashlib.file_digest(stream, "sha256").hexdigest()})
        return digests

    def random(self, purpose: str) -> np.random.Generator:
        return random_stream(self.settings.seed, purpose)

    def _public_path(self, name: str) -> Path:
        if path := locate(name, self.data):
            return path
        folder = "name a folder that holds it with --data DIR or COSIM_DATA"
        if name not in public_files():
            lacking = f"there is no such file in {self.data}, and `cosim data` knows no origin for it"
            raise refusal(self.path, f"this case reads {name}, but {lacking}; {folder}")
        case = self.path.parent.name if self.path.parent.parent == FOLDER else str(self.path)
        command = f'cosim data "{case}"' if " " in case else f"cosim data {case}"
        also = " and the same --set" if name not in self._text else ""
        raise refusal(self.path, f"this case reads {name}; download it with `{command}`{also}, or {folder}")

    def _read_controller(
        self, content: dict[str, Any], offered: Sequence[Recipe]
    ) -> tuple[Recipe | None, dict[str, Any]]:
        """The controller that is named, and the keys that belong to users' controllers."""
        table = content["controller"] if isinstance(content.get("controller"), dict) else {}
        chosen = named_controller(table.get("name", ControllerSection().name), offered, self.fault)
        own_keys = take_own_keys(table, chosen, offered)
        known = [*(key for each in (chosen, *offered) if each for key in each.keys), *ControllerSection.model_fields]
        for key in [key for key in table if key not in ControllerSection.model_fields]:
            del table[key]
            hint = _nearest_key(("controller", key), known)[0]
            self.fault(f"controller.{key}", f"this key is not known; {hint}")
        return chosen, own_keys

    def _validate(self, content: dict[str, Any]) -> Settings:
        while True:
            try:
                return Settings.model_validate(content)
            except ValidationError as error:
                problems = error.errors()
            doomed: set[Key] = set()
            for problem in problems:
                location = problem["loc"]
                key = ".".join(str(part) for part in location)
                if problem["type"] == "missing":
                    self.missing(key, "add it")
                    location = location[:-1]
                elif problem["type"] == "extra_forbidden":
                    hint, near = _nearest_key(location)
                    self.fault(key, f"this key is not known; {hint}")
                    self._rejected.add(near)
                else:
                    wanted = problem["msg"].removeprefix("Value error, ").removeprefix("Input ")
                    wanted = re.sub(r"a valid dictionary or instance of \w+", "a table of keys", wanted)
                    self.fault(key, f"{problem['input']!r:.80} {wanted}")
                self._rejected.add(".".join(str(part) for part in location))
                doomed.add(location)
            for location in sorted(doomed, key=lambda key: [str(part).zfill(9) for part in key], reverse=True):
                holder: Any = content
                for part in location[:-1]:
                    holder = holder[part]
                del holder[location[-1]]

    def _line(self, key: str) -> int | None:
        """The line that sets the key, or else the table or inline table that holds it."""
        section = ""
        counts = dict[str, int]()
        best = (0, 0)
        for number, line in enumerate(self._text.splitlines(), 1):
            if header := re.match(r"\s*(\[\[?)\s*([\w. -]+?)\s*\]", line):
                section = name = header[2]
                if header[1] == "[[":
                    counts[name] = counts.get(name, -1) + 1
                    section = name = f"{name}.{counts[name]}"
            elif assignment := re.match(r"\s*\"?([\w.-]+)\"?\s*=", line):
                name = f"{section}.{assignment[1]}".lstrip(".")
            else:
                continue
            if f"{key}.".startswith(f"{name}.") and len(name) > best[0]:
                best = (len(name), number)
        return best[1] or None

    def _syntax_hint(self, error: str) -> str:
        found = re.search(r"line (\d+)", error)
        line = self._text.split("\n")[int(found[1]) - 1] if found else ""
        if re.search("[“”‘’]", line):
            return '; use straight quotes, "like these"'
        if "\\" in line:
            return "; write a Windows path with / or in 'single quotes'"
        return "; write decimals with a point" if re.search(r"=\s*\d+,\d", line) else ""


def flatten_overrides(overrides: Mapping[str, object]) -> dict[str, object]:
    return dict(_by_key(overrides))


def _by_key(overrides: Mapping[str, object]) -> Iterator[tuple[str, object]]:
    """A table given for a section, or for a file without its path, sets its own keys and leaves the others alone."""
    for key, value in overrides.items():
        section = _section_at(key)
        if section and isinstance(value, Mapping) and value and "path" not in value:
            yield from _by_key({f"{key}.{inner}": item for inner, item in value.items()})
        elif not (section and value == {} and key not in ("siting", "transformers")):
            yield key, value


def _section_at(key: str) -> type[Section] | None:
    """The one table that a dotted key names; None for a value, a list, or a table of the user's own names."""
    section: type[Section] | None = Settings
    for part in key.split("."):
        field = section.model_fields.get(part) if section else None
        if field is None or typing.get_origin(field.annotation) in (list, dict):
            return None
        section = _inner_section(field.annotation)
    return section


def _assign(holder: Any, parts: list[str], value: object) -> None:
    key: Any = parts[0]
    if isinstance(holder, list):
        if not parts[0].isdecimal() or int(parts[0]) >= len(holder):
            raise refusal("--set", f"'{parts[0]}' should be a position in a list of {len(holder)}, counted from 0")
        key = int(parts[0])
    if len(parts) == 1:
        holder[key] = os.fspath(value) if isinstance(value, Path) else value
        return
    inner = holder[key] if isinstance(holder, list) else holder.get(key)
    if not isinstance(inner, dict | list):
        inner = holder[key] = {"path": inner} if isinstance(inner, str) else {}
    _assign(inner, parts[1:], value)


def _inner_section(annotation: Any) -> type[Section] | None:
    if isinstance(annotation, type) and issubclass(annotation, Section):
        return annotation
    return next(filter(None, map(_inner_section, typing.get_args(annotation))), None)


def _nearest_key(location: Key, known: Sequence[str] = ()) -> tuple[str, str]:
    """A hint for an unknown key, and the key that it probably stands for."""
    section: type[Section] = Settings
    for part in location[:-1]:
        if part in section.model_fields:
            section = _inner_section(section.model_fields[str(part)].annotation) or section
    word = str(location[-1])
    homes = [
        name
        for name, field in Settings.model_fields.items()
        if word in getattr(_inner_section(field.annotation), "model_fields", ())
    ]
    hint = suggestion(word, dict.fromkeys(known or section.model_fields), 30)
    if near := re.fullmatch(r"did you mean '(\w+)'\?", hint):
        return hint, ".".join([*map(str, location[:-1]), near[1]])
    return (f"it belongs under [{homes[0]}]", f"{homes[0]}.{word}") if len(homes) == 1 else (hint, "")
