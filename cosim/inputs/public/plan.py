"""Which of a case's public files are here, and which must be fetched."""

import os
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path
from typing import Any, Literal

from cosim.inputs.public.derivations import is_intact
from cosim.inputs.public.folders import cached_data, first_folder
from cosim.inputs.public.origins import PublicFile, Publisher, public_files, read_with

State = Literal["present", "differs", "copy", "download", "incomplete", "no origin"]
_WORDS: dict[State, str] = {
    "present": "already here",
    "differs": "yours differs from the pinned one, and is kept",
    "copy": "to copy from the cache",
    "download": "to download",
    "incomplete": "missing from your own copy of the model",
    "no origin": "missing",
}


@dataclass(frozen=True)
class Need:
    name: str
    file: PublicFile | None
    path: Path  # where it is, or will be
    state: State


@dataclass(frozen=True)
class Plan:
    case: str
    folder: Path  # for what is fetched
    needs: tuple[Need, ...]  # the parts of a model come before the file that includes them

    def having(self, *states: State) -> list[Need]:
        return [need for need in self.needs if need.state in states]

    @property
    def download_bytes(self) -> int:
        names = {name for need in self.having("download") if need.file for name in (need.name, need.file.with_file)}
        files = [public_files()[name] for name in names if name]
        return sum({file.sha256: file.bytes for file in files}.values())

    @property
    def summary(self) -> dict[str, Any]:
        files = [_entry(need) for need in self.needs]
        return {"case": self.case, "folder": str(self.folder), "download_bytes": self.download_bytes, "files": files}

    def __str__(self) -> str:
        if not self.needs:
            return f"{self.case} needs no public data."
        lines = [f"{self.case} reads {len(self.needs):,} public file(s)."]
        ordered = sorted(self.needs, key=lambda need: (need.file is None, str(_publisher(need)), need.name))
        for publisher, needs in groupby(ordered, _publisher):
            lines += ["", *_heading(publisher), *map(_line, needs)]
        if self.having("download"):
            lines += ["", f"{_size(self.download_bytes)} to download, for {self.folder}"]
        return "\n".join(lines)


def make_plan(case: str, names: Iterable[str], data: Path | None) -> Plan:
    """A folder that is given is to hold everything. Otherwise the cache gets what COSIM_DATA lacks."""
    own = first_folder(data)
    target = data or cached_data()
    needs = {}
    for name in names:
        folder = own if (own / name).exists() else target
        for part in (*read_with(name), name):
            needs[folder / part] = _need(part, folder, target)
    return Plan(case, target, tuple(needs.values()))


def is_cache(folder: Path) -> bool:
    return folder.resolve() == cached_data().resolve()


def _need(name: str, folder: Path, target: Path) -> Need:
    file = public_files().get(name)
    path = folder / name
    if file is None:
        return Need(name, None, path, "present" if path.exists() else "no origin")
    if is_intact(file, path):
        return Need(name, file, path, "present")
    if is_cache(folder):
        return Need(name, file, path, "download")
    if os.path.lexists(path):
        return Need(name, file, path, "differs")
    if folder != target:
        return Need(name, file, path, "incomplete")
    return Need(name, file, path, "copy" if is_intact(file, cached_data() / name) else "download")


def _publisher(need: Need) -> Publisher | None:
    return need.file.publisher if need.file else None


def _heading(publisher: Publisher | None) -> list[str]:
    if publisher is None:
        return ["With no known origin"]
    how = " (pip downloads its whole wheel, and installs nothing; sizes are unzipped)" if publisher.package else ""
    return [f"From {publisher}{how}", f"  Credit: {publisher.credit}", f"  Terms: {publisher.terms}"]


def _line(need: Need) -> str:
    size = _size(need.file.bytes) if need.file else ""
    return f"  {size:>9}  {need.name}: {_WORDS[need.state]}"


def _size(count: int) -> str:
    return f"{count / 1e6:,.1f} MB" if count >= 1e6 else f"{count / 1e3:.1f} kB"


def _entry(need: Need) -> dict[str, Any]:
    publisher = _publisher(need)
    return {
        "name": need.name,
        "path": str(need.path),
        "state": need.state,
        "bytes": need.file and need.file.bytes,
        "origin": publisher and str(publisher),
        "credit": publisher and publisher.credit,
        "terms": publisher and publisher.terms,
    }
