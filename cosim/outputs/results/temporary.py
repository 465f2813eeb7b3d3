"""Folders for results that were given no place of their own."""

import shutil
import tempfile
import weakref
from pathlib import Path

_DOOMED: set[Path] = set()


def temporary_folder(owner: object) -> Path:
    """It goes when its owner does, unless it is kept."""
    folder = Path(tempfile.mkdtemp(prefix="cosim-")).resolve()
    _DOOMED.add(folder)
    weakref.finalize(owner, remove, folder)
    return folder


def remove(folder: Path) -> None:
    if folder in _DOOMED:
        _DOOMED.discard(folder)
        shutil.rmtree(folder, ignore_errors=True)


def keep(path: Path) -> None:
    """If this lies in a temporary folder, that folder outlives its owner and this process."""
    _DOOMED.difference_update(path.resolve().parents)
