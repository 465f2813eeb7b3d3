"""The folder that a command writes its results to."""

import argparse
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import chain, count, takewhile
from pathlib import Path

from cosim.outputs.results.ownership import REPORT, refuse_if_in_the_way
from cosim.outputs.results.staging import writing_to


@contextmanager
def destination(arguments: argparse.Namespace, name: str) -> Iterator[Path]:
    """`--out`, or else a folder in results/. One that is made here and never used is removed again."""
    chosen = Path(arguments.out) if arguments.out else _used_before(arguments, name)
    if chosen is not None:
        if not arguments.no_report:
            with writing_to(chosen):
                refuse_if_in_the_way(chosen, [REPORT])
        yield chosen
        return
    folder = _reserve(name)
    try:
        yield folder
    finally:
        with suppress(OSError):
            folder.rmdir()


def _candidates(name: str) -> Iterator[Path]:
    """results/NAME, NAME-2, NAME-3 and so on."""
    stem = re.sub(r"[^\w-]+", "-", name).strip("-")[-80:]
    return chain([Path("results", stem)], (Path("results", f"{stem}-{number}") for number in count(2)))


def _used_before(arguments: argparse.Namespace, name: str) -> Path | None:
    """The first folder of this name to overwrite, or the last to resume."""
    used = list(takewhile(Path.exists, _candidates(name)))
    if used and arguments.overwrite:
        return used[0]
    return used[-1] if used and getattr(arguments, "resume", False) else None


def _reserve(name: str) -> Path:
    """Only one of two commands that start at once can make a folder, so the other takes the next."""
    candidates = _candidates(name)
    with writing_to("results"):
        Path("results").mkdir(exist_ok=True)
        while True:
            folder = next(candidates)
            with suppress(FileExistsError):
                folder.mkdir()
                return folder
