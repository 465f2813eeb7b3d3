"""The cases that come with the package."""

import shutil
import tomllib
from os import PathLike
from pathlib import Path

from cosim.core.faults import refusal, suggestion

_PACKAGE = Path(__file__).resolve().parents[2]
# A wheel holds them inside the package; a checkout holds them beside it.
FOLDER = _PACKAGE / "bundled_cases" if (_PACKAGE / "bundled_cases").is_dir() else _PACKAGE.parent / "cases"


def list_cases() -> dict[str, str]:
    """Each bundled case's name and description."""
    files = sorted(FOLDER.glob("*/case.toml"), key=lambda file: file.parent.name)
    return {file.parent.name: tomllib.loads(file.read_text("utf-8"))["description"] for file in files}


def init_case(name: str, folder: str | PathLike[str]) -> Path:
    """Copy a bundled case into a new or empty folder, and return the path of its case.toml."""
    target = Path(folder)
    if name not in list_cases():
        raise refusal(name, f"there is no such bundled case; {suggestion(name, list_cases())}")
    if target.exists() and (not target.is_dir() or any(target.iterdir())):
        raise refusal(target, "this already exists and nothing was written; name a new or empty folder")
    try:
        target.mkdir(parents=True, exist_ok=True)
        for file in sorted((FOLDER / name).rglob("*")):
            copy = target / file.relative_to(FOLDER / name)
            if file.is_dir():
                copy.mkdir()
            else:
                shutil.copyfile(file, copy)
    except OSError as error:
        raise refusal(target, f"the case cannot be written here ({error.strerror})") from None
    return target / "case.toml"


def find_case(case: str | PathLike[str]) -> Path:
    """A bundled name, a folder or a file. A case on disk wins over a bundled one of the same name."""
    path = Path(case)
    if path.is_file():
        return path
    if (path / "case.toml").is_file():
        return path / "case.toml"
    if str(case) in list_cases():
        return FOLDER / str(case) / "case.toml"
    if path.is_dir():
        raise refusal(path, "this folder has no case.toml; `cosim init` makes one to start from")
    raise refusal(path, f"this is no file, folder or bundled case; {suggestion(str(case), list_cases())}")
