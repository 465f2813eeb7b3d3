"""Converted feeders kept on disk, because importing pandapower takes longer than most runs.

An entry is plain arrays, keyed by the file's contents and by the code that converted it. Deleting the folder
is always safe.
"""

import hashlib
import uuid
import zipfile
from contextlib import suppress
from dataclasses import dataclass, fields
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np

import grids
from cosim.core.arrays import Floats
from cosim.inputs.cache import cache_folder
from grids.balanced.feeder import Branches, Buses, Feeder

KEPT = 50
_PARTS = {"buses": Buses, "branches": Branches}


@dataclass(frozen=True)
class Converted:
    feeder: Feeder
    pandapower_json: str  # kept with the results, for `validate` to replay
    notes: tuple[str, ...]
    ignored: tuple[str, ...]  # what the file states that bears on its flow or limits, and is not honoured
    degrees: Floats  # (bus, 2) longitude and latitude, or NaN


def entry_for(*contents: bytes) -> Path:
    digest = hashlib.sha256(b"".join(hashlib.sha256(part).digest() for part in (_converter(), *contents)))
    return cache_folder() / f"feeder-{digest.hexdigest()[:32]}.npz"


def load(entry: Path) -> Converted | None:
    try:
        with entry.open("rb") as stream, np.load(stream, allow_pickle=False) as stored:
            values: dict[str, Any] = {
                name: kind(**{field.name: stored[f"{name}.{field.name}"] for field in fields(kind)})
                for name, kind in _PARTS.items()
            }
            values |= {field.name: stored[field.name][()] for field in fields(Feeder) if field.name not in _PARTS}
            notes, ignored = (tuple(stored[name].tolist()) for name in ("notes", "ignored"))
            return Converted(Feeder(**values), stored["json"].tobytes().decode(), notes, ignored, stored["degrees"])
    except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
        return None


def store(entry: Path, network: Converted) -> None:
    values = {field.name: getattr(network.feeder, field.name) for field in fields(Feeder)}
    for name in _PARTS:
        values |= {f"{name}.{key}": array for key, array in vars(values.pop(name)).items()}
    text = np.frombuffer(network.pandapower_json.encode(), np.uint8)
    with suppress(OSError):  # without a cache, runs are only slower
        entry.parent.mkdir(parents=True, exist_ok=True)
        draft = entry.with_name(f"feeder-{uuid.uuid4().hex}.npz")
        np.savez(
            draft,
            json=text,
            degrees=network.degrees,
            notes=np.array(network.notes, dtype=str),
            ignored=np.array(network.ignored, dtype=str),
            **values,
        )
        draft.replace(entry)
        for old in sorted(entry.parent.glob("feeder-*.npz"), key=lambda file: file.stat().st_mtime)[:-KEPT]:
            old.unlink()


@cache
def _converter() -> bytes:
    readers = Path(__file__).parent
    folders = (
        Path(grids.__file__).parent,
        Path(grids.__file__).parent / "balanced",
        readers,
        readers.parent / "tables",
    )
    code = b"".join(file.read_bytes() for folder in folders for file in sorted(folder.glob("*.py")))
    return code + metadata.version("pandapower").encode()
