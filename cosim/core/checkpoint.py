"""A run's state as plain data: a line of JSON, then the bytes of its arrays. Nothing in it is ever executed.

Objects are not rebuilt from the file. The run builds its own afresh, and only their attributes are filled in.
"""

import hashlib
import json
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from cosim.control.interface import Solve
from cosim.control.rules.queues import Queues
from cosim.control.zonal.levels import Levels
from cosim.control.zonal.policies import Policy
from cosim.control.zonal.sites import Sites
from cosim.control.zonal.travel import Distances
from cosim.core.events import Timeline
from cosim.core.faults import refusal
from cosim.core.system import System
from cosim.inputs.case.load import Case
from cosim.inputs.case.settings import Section
from cosim.inputs.forecaster import Forecaster
from cosim.outputs.recording.inputs import CaseNames
from cosim.outputs.results.staging import Staging
from cosim.outputs.results.writing import write_atomically
from grids.balanced.capacity import Cut
from grids.plants import Supply
from transport.alternatives import Alternatives
from transport.demand import Fares, Requests
from transport.driving import Journeys, Rides
from transport.fleet import Fleet, Stations
from transport.roads import Roads
from transport.routing import Router
from transport.world import StepRecord

# What follows from the case and the step, or is only a cache.
_FIXED = (
    Alternatives, Case, CaseNames, Distances, Fares, Fleet, Forecaster, Levels, Path, Policy, Queues, Requests, Roads,
    Router, Section, Sites, Staging, Stations, System, Timeline,
)  # fmt: skip
_RECORDS = {kind.__name__: kind for kind in (Cut, Journeys, Rides, Solve, StepRecord, Supply)}


def save(path: Path, fingerprint: str, objects: list[object]) -> None:
    packer = _Packer()
    header = json.dumps([packer.attributes(each) for each in objects]).encode()
    body = b"".join([header, b"\n", *packer.blobs])
    write_atomically(path, f"{fingerprint} {hashlib.sha256(body).hexdigest()}\n".encode() + body)


def fingerprint_of(path: Path) -> str | None:
    """Which case the checkpoint is of; None if there is none."""
    if not path.exists():
        return None
    with path.open("rb") as stream:
        return stream.readline(200).decode("ascii", "replace").partition(" ")[0]


def restore(path: Path, objects: list[object]) -> None:
    first, _, body = path.read_bytes().partition(b"\n")
    try:
        if first.split()[1].decode() != hashlib.sha256(body).hexdigest():
            raise ValueError
        header, _, blob = body.partition(b"\n")
        unpacker = _Unpacker(blob)
        for each, attributes in zip(objects, json.loads(header), strict=True):
            unpacker.fill(each, attributes)
    except (ValueError, LookupError, TypeError, AttributeError):
        mend = f"start anew with --out {path.parents[1]} --overwrite in place of --resume"
        raise refusal(path, f"this checkpoint is damaged; {mend}") from None


class _Packer:
    def __init__(self) -> None:
        self.blobs: list[bytes] = []
        self._size = 0
        self._seen: dict[int, tuple[object, Any]] = {}  # so that what is shared stays shared

    def attributes(self, holder: object) -> dict[str, Any]:
        if id(holder) in self._seen:
            return {}
        self._seen[id(holder)] = holder, None
        own = vars(holder).items()
        return {name: self.pack(value) for name, value in own if not (isinstance(value, _FIXED) or name == "_open")}

    def pack(self, value: Any) -> Any:
        value = value.item() if isinstance(value, np.generic) else value
        if value is None or isinstance(value, bool | int | float | str):
            return value
        if isinstance(value, np.ndarray):
            return self._array(value)
        if type(value) in _RECORDS.values():
            parts = value if isinstance(value, tuple) else vars(value).values()
            return ["record", type(value).__name__, [self.pack(part) for part in parts]]
        if isinstance(value, list | tuple):
            return [type(value).__name__, [self.pack(item) for item in value]]
        if isinstance(value, dict):
            return [type(value).__name__, [self.pack(item) for item in value.items()]]
        if isinstance(value, pd.DataFrame):
            return ["frame", self.pack({name: value[name].to_numpy() for name in value})]
        if isinstance(value, np.random.Generator):
            return ["random", value.bit_generator.state]
        return ["object", self.attributes(value)]

    def _array(self, array: np.ndarray) -> Any:
        if array.dtype == object:
            return ["texts", [self.pack(item) for item in array]]
        if id(array) not in self._seen:
            self._seen[id(array)] = array, ["array", len(self.blobs), self._size, array.dtype.str, array.shape]
            self.blobs.append(array.tobytes())
            self._size += array.nbytes
        return self._seen[id(array)][1]


class _Unpacker:
    def __init__(self, blob: bytes) -> None:
        self._blob = blob
        self._arrays: dict[int, np.ndarray] = {}

    def fill(self, holder: object, attributes: dict[str, Any]) -> None:
        own = vars(holder)
        for name, packed in attributes.items():
            if isinstance(packed, list) and packed[0] == "object":
                self.fill(own[name], packed[1])
            elif isinstance(packed, list) and packed[0] == "random":
                own[name].bit_generator.state = packed[1]
            elif not isinstance(own[name], _FIXED):
                own[name] = self.unpack(packed)

    def unpack(self, packed: Any) -> Any:
        if not isinstance(packed, list):
            return packed
        kind, *parts = packed
        if kind == "array":
            number, offset, dtype, shape = parts
            if number not in self._arrays:  # frombuffer refuses arrays of objects
                flat = np.frombuffer(self._blob, dtype, int(np.prod(shape)), offset)
                self._arrays[number] = flat.reshape(shape).copy()
            return self._arrays[number]
        if kind == "frame":
            return pd.DataFrame(self.unpack(parts[0]))
        items = [self.unpack(item) for item in parts[-1]]
        if kind == "record":
            return _RECORDS[parts[0]](*items)
        if kind == "texts":
            return np.array(items, object)
        return Counter(dict(items)) if kind == "Counter" else {"list": list, "tuple": tuple, "dict": dict}[kind](items)
