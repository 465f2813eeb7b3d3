"""A run's state as plain data: a line of JSON, then the bytes of its arrays. Nothing in it is ever executed.

An object says what is saved of it in `saved_state`, the names of the attributes that change as the run goes. It is not
rebuilt from the file: the run makes its own afresh, and those attributes are filled in.
"""

import dataclasses
import hashlib
import json
import sys
from collections import Counter, defaultdict, deque
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from cosim.core.faults import refusal

_PACKAGES = ("cosim", "grids", "transport")  # whose records may be saved
_COLLECTIONS = {"list": list, "tuple": tuple, "set": set, "frozenset": frozenset}
_FACTORIES = {kind.__name__: kind for kind in (int, float, str, list, set, dict, deque, Counter)}  # of a defaultdict


class Unsavable(TypeError):
    """Something that `saved_state` names is not plain data."""


def packed(fingerprint: str, root: object) -> bytes:
    packer = _Packer()
    header = json.dumps(packer.attributes(root)).encode()
    body = b"".join([header, b"\n", *packer.blobs])
    return f"{fingerprint} {hashlib.sha256(body).hexdigest()}\n".encode() + body


def fingerprint_of(path: Path) -> str:
    """Which case the checkpoint is of."""
    with path.open("rb") as stream:
        return stream.readline(200).decode("ascii", "replace").partition(" ")[0]


def restore(path: Path, root: object) -> None:
    first, _, body = path.read_bytes().partition(b"\n")
    try:
        if first.split()[1].decode() != hashlib.sha256(body).hexdigest():
            raise ValueError
        header, _, blob = body.partition(b"\n")
        _Unpacker(blob).fill(root, json.loads(header))
    except (ValueError, LookupError, TypeError, AttributeError):
        mend = f"start anew with --out {path.parents[1]} --overwrite in place of --resume"
        raise refusal(path, f"this checkpoint is damaged; {mend}") from None


def _is_record(kind: type) -> bool:
    is_ours = kind.__module__.partition(".")[0] in _PACKAGES
    return is_ours and (dataclasses.is_dataclass(kind) or (issubclass(kind, tuple) and hasattr(kind, "_fields")))


class _Packer:
    def __init__(self) -> None:
        self.blobs: list[bytes] = []
        self._size = 0
        self._arrays: dict[int, tuple[np.ndarray, Any]] = {}  # so that what is shared stays shared

    def attributes(self, holder: Any) -> dict[str, Any]:
        found = {}
        for name in [holder.saved_state] if isinstance(holder.saved_state, str) else holder.saved_state:
            where = f"{type(holder).__name__}.{name}"
            if not hasattr(holder, name):
                raise Unsavable(f"{where} is named in saved_state, but is not set in __init__")
            value = getattr(holder, name)
            if hasattr(value, "saved_state"):
                found[name] = ["object", self.attributes(value)]
            elif type(value) is defaultdict and value.default_factory not in _FACTORIES.values():
                found[name] = ["defaultdict", self._pack(dict(value), where)[1]]  # __init__ gives the factory again
            else:
                found[name] = self._pack(value, where)
        return found

    def _pack(self, value: Any, where: str) -> Any:
        kind = type(value)
        if isinstance(value, np.generic):
            return ["scalar", self._pack(np.array(value), where)]
        if value is None or kind in (bool, int, float, str):
            return value
        if isinstance(value, np.ma.MaskedArray) or (isinstance(value, np.ndarray) and value.dtype.names):
            raise Unsavable(f"{where} holds an array with a mask or named fields; keep each part as a plain array")
        if isinstance(value, np.ndarray) and value.dtype != object:
            return self._array(value)
        if isinstance(value, np.ndarray) and value.ndim == 1:
            return ["objects", [self._pack(item, where) for item in value]]
        if _is_record(kind):
            parts = (
                value if isinstance(value, tuple) else [getattr(value, each.name) for each in dataclasses.fields(value)]
            )
            return ["record", kind.__module__, kind.__name__, [self._pack(part, where) for part in parts]]
        if kind in _COLLECTIONS.values():
            return [kind.__name__, [self._pack(item, where) for item in value]]
        if kind is deque:
            return ["deque", value.maxlen, [self._pack(item, where) for item in value]]
        if kind is defaultdict and value.default_factory in _FACTORIES.values():
            return ["defaults", value.default_factory.__name__, self._pack(dict(value), where)[1]]
        if kind is defaultdict or hasattr(value, "saved_state"):
            raise Unsavable(f"{where} holds a {kind.__name__} inside a collection; give it an attribute of its own")
        if kind in (dict, Counter):
            return [kind.__name__, [self._pack(item, where) for item in value.items()]]
        if isinstance(value, pd.DataFrame):
            columns = {name: value[name].to_numpy() for name in value}
            return ["frame", self._pack(columns, where), self._pack(value.index.to_numpy(), where)]
        if isinstance(value, np.random.Generator):
            return ["random", self._pack(value.bit_generator.state, where)]
        plain = "numbers, text, numpy arrays and generators, lists, sets and dicts of those"
        raise Unsavable(f"{where} holds a {kind.__name__}; a checkpoint takes {plain}, and objects with a saved_state")

    def _array(self, array: np.ndarray) -> Any:
        if id(array) not in self._arrays:
            self._arrays[id(array)] = array, ["array", len(self.blobs), self._size, array.dtype.str, array.shape]
            self.blobs.append(array.tobytes())
            self._size += array.nbytes
        return self._arrays[id(array)][1]


class _Unpacker:
    def __init__(self, blob: bytes) -> None:
        self._blob = blob
        self._arrays: dict[int, np.ndarray] = {}

    def fill(self, holder: Any, attributes: dict[str, Any]) -> None:
        for name in [holder.saved_state] if isinstance(holder.saved_state, str) else holder.saved_state:
            saved = attributes[name]
            fresh = getattr(holder, name, None)
            kind = saved[0] if isinstance(saved, list) else None
            if kind == "object":
                self.fill(fresh, saved[1])
            elif kind == "random" and isinstance(fresh, np.random.Generator):  # others may hold it too
                fresh.bit_generator.state = self._unpack(saved[1])
            elif kind == "defaultdict" and isinstance(fresh, defaultdict):
                setattr(holder, name, defaultdict(fresh.default_factory, self._unpack(saved)))
            else:
                setattr(holder, name, self._unpack(saved))

    def _unpack(self, saved: Any) -> Any:
        if not isinstance(saved, list):
            return saved
        kind, *parts = saved
        if kind == "array":
            return self._array(*parts)
        if kind == "scalar":
            return self._unpack(parts[0])[()]
        if kind == "frame":
            return pd.DataFrame(self._unpack(parts[0]), self._unpack(parts[1]))
        if kind == "random":
            random = np.random.default_rng()
            random.bit_generator.state = self._unpack(parts[0])
            return random
        items = [self._unpack(item) for item in parts[-1]]
        if kind == "record":
            record = getattr(sys.modules[parts[0]], parts[1])
            if not _is_record(record):
                raise TypeError
            return record(*items)
        if kind == "objects":
            return np.fromiter(items, object, len(items))
        if kind == "defaults":
            return defaultdict(_FACTORIES[parts[0]], items)
        if kind == "deque":
            return deque(items, parts[0])
        if kind in _COLLECTIONS:
            return _COLLECTIONS[kind](items)
        return Counter(dict(items)) if kind == "Counter" else dict(items)

    def _array(self, number: int, offset: int, dtype: str, shape: list[int]) -> np.ndarray:
        if number not in self._arrays:  # frombuffer refuses arrays of objects
            flat = np.frombuffer(self._blob, dtype, int(np.prod(shape)), offset)
            self._arrays[number] = flat.reshape(shape).copy()
        return self._arrays[number]
