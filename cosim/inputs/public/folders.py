"""Where a `data:` file is looked for: in the user's own folder, and then in the cache."""

import os
import posixpath
from pathlib import Path

from cosim.inputs.cache import cache_folder
from cosim.inputs.public.origins import read_with

DATA_PREFIX = "data:"


def data_name(path: str) -> str | None:
    """What follows `data:`, as the table of origins would spell it. None for an ordinary path."""
    if not path.startswith(DATA_PREFIX):
        return None
    return posixpath.normpath(path.removeprefix(DATA_PREFIX).replace("\\", "/"))


def cached_data() -> Path:
    return cache_folder() / "data"


def first_folder(given: Path | None) -> Path:
    return given or Path(os.environ.get("COSIM_DATA") or cached_data())


def locate(name: str, first: Path) -> Path | None:
    """The user's own model may have other parts than the published one, so only the cached one must have them all."""
    cache = cached_data()
    if (first / name).exists() and first.resolve() != cache.resolve():
        return first / name
    whole = all((cache / part).exists() for part in (name, *read_with(name)))
    return cache / name if whole else None
