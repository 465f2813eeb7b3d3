"""A user's controller as bytes, for a worker process. These only ever pass from a program to its own workers."""

import ast
import dataclasses
import hashlib
import io
import pickle
import sys
import sysconfig
import typing
import uuid
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from types import ModuleType
from typing import Any

from cosim.core.faults import refusal

_OURS = ("cosim", "grids", "transport")


def pack(controller: object, name: str) -> bytes:
    """Modules in the controller's own folder travel with it. Installed ones are imported at the other end."""
    import cloudpickle

    already = cloudpickle.list_registry_pickle_by_value()
    modules = [module for module in own_modules(controller) if module.__name__ not in already]
    for module in modules:
        cloudpickle.register_pickle_by_value(module)
    try:
        return _pickled(controller)
    except Exception as error:  # whatever the user's object raises
        raise refusal(
            name, f"it cannot be sent to a worker ({error}); pass a class that makes such things in its constructor"
        ) from None
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)


def _pickled(controller: object) -> bytes:
    import cloudpickle

    class Pickler(cloudpickle.Pickler):  # type: ignore[misc]
        def reducer_override(self, value: Any) -> Any:
            if value is dataclasses.MISSING:  # told by its identity, so a copy would pass for a field's default
                return getattr, (dataclasses, "MISSING")
            if isinstance(value, type) and dataclasses.is_dataclass(value):
                _resolve_annotations(value)
            return super().reducer_override(value)

    stream = io.BytesIO()
    Pickler(stream).dump(controller)
    return stream.getvalue()


def _resolve_annotations(kind: Any) -> None:
    """Those kept as text mean something only in their module, which a worker does not have."""
    module = sys.modules.get(kind.__module__)
    if module is None or _is_installed(module):
        return
    with suppress(NameError):  # a name that only a type checker imports
        hints = typing.get_type_hints(kind, include_extras=True)
        for field in dataclasses.fields(kind):
            field.type = hints[field.name]


def unpack(code: bytes) -> Any:
    return pickle.loads(code)


def digest(controller: object) -> str:
    """Of its code, and of an object's attributes. Where those cannot be read, it matches no other digest."""
    import cloudpickle

    kind = controller if isinstance(controller, type) else type(controller)
    try:
        files = sorted(_with_imports(list(filter(None, map(_file, _used_modules(kind))))))
        parts = [file.read_bytes() for file in files] or [cloudpickle.dumps(kind)]
        if controller is not kind:
            parts.append(cloudpickle.dumps(controller.__reduce_ex__(2)[2:3]))
    except Exception:  # whatever the user's object raises
        return uuid.uuid4().hex
    return hashlib.sha256(b"".join([kind.__qualname__.encode(), *parts])).hexdigest()


def _with_imports(files: list[Path]) -> set[Path]:
    """Also the user's files that give these only a constant, or that they import inside a function."""
    found = [file.resolve() for file in files]
    for file in found:
        if is_users_file(file):
            found += {each for each in _imported_by(file) if each.is_file() and is_users_file(each)} - set(found)
    return set(found)


def _imported_by(file: Path) -> Iterator[Path]:
    """Where each import could lie, beside the file or at the top of its package."""
    top = next(folder for folder in file.parents if not (folder / "__init__.py").exists())
    for node in ast.walk(ast.parse(file.read_bytes())):
        folder = top
        names = []
        if isinstance(node, ast.Import):
            names = [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            folder = file.parents[node.level - 1] if node.level else top
            names = [f"{node.module or ''}.{name}" for name in ("", *(alias.name for alias in node.names))]
        for name in names:
            place = folder.joinpath(*name.split("."))
            yield from (Path(f"{place}.py"), place / "__init__.py")


def is_users_file(file: Path) -> bool:
    """Neither an installed library's nor ours."""
    is_ours = any(file.is_relative_to(Path(__file__).parents[2] / package) for package in _OURS)
    return not (is_ours or _in_libraries(file) or file.name.startswith("<"))


def own_modules(controller: object) -> list[ModuleType]:
    kind = controller if isinstance(controller, type) else type(controller)
    return [module for module in _used_modules(kind) if not _is_installed(module) and module.__name__ != "__main__"]


def _used_modules(kind: type) -> list[ModuleType]:
    """The class's own module, and those of the user's that it uses, directly or through others."""
    found = [module] if (module := sys.modules.get(kind.__module__)) else []
    for module in found:
        if _is_installed(module):
            continue
        for value in list(vars(module).values()):
            home = value if isinstance(value, ModuleType) else sys.modules.get(_module_name(value))
            if home is not None and home not in found and _file(home) and not _is_installed(home):
                found.append(home)
    return found


def _module_name(value: object) -> str:
    name = getattr(value if callable(value) else type(value), "__module__", "")
    return name if isinstance(name, str) else ""


def _file(module: ModuleType) -> Path | None:
    name = vars(module).get("__file__")
    return Path(name) if name and name.endswith(".py") and Path(name).is_file() else None


def _is_installed(module: ModuleType) -> bool:
    if module.__name__.partition(".")[0] in _OURS:
        return True
    file = _file(module)
    if file is None:
        return module.__name__ != "__main__"
    return _in_libraries(file)


def _in_libraries(file: Path) -> bool:
    in_packages = bool({"site-packages", "dist-packages"} & set(file.parts))
    return in_packages or file.is_relative_to(sysconfig.get_path("stdlib"))
