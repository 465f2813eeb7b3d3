"""A user's controller as bytes, for a worker process. These only ever pass from a program to its own workers."""

import hashlib
import pickle
import sys
import sysconfig
import uuid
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
        return bytes(cloudpickle.dumps(controller))
    except Exception as error:  # whatever the user's object raises
        raise refusal(name, f"it cannot be sent to a worker ({error}); pass its class, or use one worker") from None
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)


def unpack(code: bytes) -> Any:
    return pickle.loads(code)


def digest(controller: object) -> str:
    """Of its code, and of an object's attributes. Where those cannot be read, it matches no other digest."""
    import cloudpickle

    kind = controller if isinstance(controller, type) else type(controller)
    try:
        files = sorted(filter(None, map(_file, _used_modules(kind))))
        parts = [file.read_bytes() for file in files] or [cloudpickle.dumps(kind)]
        if controller is not kind:
            parts.append(cloudpickle.dumps(controller.__reduce_ex__(2)[2:3]))
    except Exception:  # whatever the user's object raises
        return uuid.uuid4().hex
    return hashlib.sha256(b"".join([kind.__qualname__.encode(), *parts])).hexdigest()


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
    in_packages = bool({"site-packages", "dist-packages"} & set(file.parts))
    return in_packages or file.is_relative_to(sysconfig.get_path("stdlib"))
