"""Which folders and files cosim wrote. Nothing else is ever replaced or deleted."""

import json
from collections.abc import Iterable
from pathlib import Path, PurePosixPath
from typing import Any

from cosim.core.faults import listing, refusal

SUMMARY = "summary.json"
REPORT = "report.html"
UNFINISHED = ".unfinished"
REPLACED = "replaced.json"  # in UNFINISHED: the summary of results that are on their way out
STUDIES = ("compare", "sweep", "tariff", "hosting", "site")
# Every release's report begins so, which is how one is told from a user's page of the same name.
REPORT_START = (
    '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
    '<meta name="viewport" content="width=device-width, initial-scale=1">'
    '<meta http-equiv="Content-Security-Policy" content="'
    "default-src 'none'; script-src 'unsafe-inline'; style-src 'unsafe-inline'; img-src data: blob:"
    '"><link rel="icon" href="data:,">'
)


def read_object(path: Path) -> dict[str, Any]:
    """Empty unless the file holds a JSON object."""
    try:
        content = json.loads(path.read_text("utf-8-sig")) if path.is_file() else None
    except (OSError, ValueError, RecursionError):
        return {}
    return content if isinstance(content, dict) else {}


def own_summary(path: Path) -> dict[str, Any]:
    """Empty unless the file is the summary of a run or of a study."""
    summary = read_object(path)
    files = summary.get("files")
    if not isinstance(files, list) or not all(isinstance(name, str) for name in files):
        return {}
    if not summary.keys() >= {"format_version", "case", "assumptions"}:
        return {}
    versions = summary.get("versions")
    of_a_run = isinstance(versions, dict) and "power-transport-cosim" in versions
    return summary if of_a_run or summary.get("study") in STUDIES else {}


def own_files(folder: Path) -> list[str]:
    """The files that the folder's summary says were written with it, and its report."""
    summary = own_summary(folder / SUMMARY) or own_summary(folder / UNFINISHED / REPLACED)
    inside = folder.resolve()
    names = [name for name in summary.get("files", []) if (folder / name).resolve().is_relative_to(inside)]
    return [*names, REPORT] if _is_report(folder / REPORT) else names


def refuse_if_in_the_way(folder: Path, names: Iterable[str]) -> None:
    """Refuse if writing these files would replace something that cosim did not write."""
    ours = set(own_files(folder))
    if own_summary(folder / SUMMARY):
        ours.add(SUMMARY)
    found = set()
    for name in names:
        path = folder / name
        if path.is_dir() or (_exists(path) and name not in ours):
            found.add(name)
        for parent in PurePosixPath(name).parents[:-1]:
            if _exists(folder / parent) and not (folder / parent).is_dir():
                found.add(str(parent))
    if found:
        mend = "move or rename it, then repeat the command"
        raise refusal(folder, f"cosim did not write {listing(sorted(found))} here, and will not replace it; {mend}")


def _exists(path: Path) -> bool:
    return path.is_symlink() or path.exists()


def _is_report(path: Path) -> bool:
    if not path.is_file():
        return False
    try:
        with path.open(encoding="utf-8-sig", errors="replace") as stream:
            return stream.read(len(REPORT_START)) == REPORT_START
    except OSError:
        return False
