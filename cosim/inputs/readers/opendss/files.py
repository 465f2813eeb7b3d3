"""Finding the files that a script names as Windows would, and reading them within the limits."""

import os
import re
from dataclasses import replace
from pathlib import Path

from cosim.inputs.readers.opendss.limits import BYTES_READ, FILES, PATH_LENGTH, Budget, LineError
from cosim.inputs.readers.opendss.remarks import Remarks
from cosim.inputs.readers.opendss.tokens import shown
from cosim.inputs.tables.source import MEGABYTE, Source

# A drive, or a network share. A share is never opened: merely looking at one contacts its host.
_DRIVE = re.compile(r"[A-Za-z]:")
_SHARE = "//"
_LONGEST_TAIL = 8  # folders


class Files:
    def __init__(self, master: Source, budget: Budget, remarks: Remarks) -> None:
        self.folder = master.path.parent  # where a relative path starts
        self._master = master
        self._budget = budget
        self._remarks = remarks
        self._read: dict[Path, Path] = {}
        self._listings: dict[Path, dict[str, list[str]]] = {}

    @property
    def paths(self) -> tuple[Path, ...]:
        return tuple(self._read.values())

    def find(self, name: str, suffix: str = "") -> Source:
        """The regular file of this name, or else of this name with the suffix."""
        path = self._locate(name)
        if suffix and (path is None or path.is_dir()):
            path = self._locate(name + suffix) or path
        if path is None and _is_absolute(name):
            mend = "copy the file beside the master file, or give its path from there"
            raise LineError(f"{shown(name, 200)} is a path on another computer; {mend}")
        if path is None:
            raise LineError(f"there is no file {shown(name, 200)} in {self.folder}; check the path")
        if not path.is_file():
            raise LineError(f"{shown(name, 200)} is not a regular file")
        return replace(self._master, path=path)

    def change_folder(self, name: str) -> None:
        path = self._locate(name)
        if path is not None and path.is_dir():
            self.folder = path
        else:
            self._remarks.note("stayed in the same folder, since there is none of this name", shown(name, 200))

    def text(self, source: Source) -> str:
        size = self._admit(source)
        text = source.read_text(self._budget.left(BYTES_READ) // MEGABYTE + size // MEGABYTE + 2)
        self._budget.spend(BYTES_READ, max(len(text) - size, 0))  # a zipped file grows
        return text

    def packed(self, source: Source) -> bytes:
        """The bytes as they are, since packed numbers may begin like a zipped file by chance."""
        size = self._admit(source)
        with source.path.open("rb") as stream:
            return stream.read(size)

    def _admit(self, source: Source) -> int:
        size = source.path.stat().st_size if source.path.is_file() else 0
        self._budget.spend(FILES)
        self._budget.spend(BYTES_READ, size)
        self._read.setdefault(Path(os.path.realpath(source.path)), source.path)
        return size

    def _locate(self, name: str) -> Path | None:
        if len(name) > PATH_LENGTH or "\0" in name:
            raise LineError(f"{shown(name)} cannot be the name of a file")
        name = name.strip().replace("\\", "/")
        if not _is_absolute(name):
            return self._match(self.folder / name)
        if Path(name).is_absolute() and not name.startswith(_SHARE) and (path := self._match(Path(name))):
            return path
        parts = [part for part in _DRIVE.sub("", name, count=1).split("/") if part not in ("", ".", "..")]
        for first in range(max(len(parts) - _LONGEST_TAIL, 0), len(parts)):
            if path := self._match(self._master.path.parent.joinpath(*parts[first:])):
                self._remarks.note("paths of another computer were found beside the master file", path.name)
                return path
        return None

    def _match(self, path: Path) -> Path | None:
        """The path as it is spelled on the disk, whatever the letter case."""
        path = Path(os.path.normpath(path))
        if path.exists():
            return path
        folder = Path(path.anchor)
        for part in path.relative_to(folder).parts if path.anchor else path.parts:
            spellings = [part] if (folder / part).exists() else self._listing(folder).get(part.lower(), [])
            if not spellings:
                return None
            if len(spellings) > 1:
                raise LineError(f"{shown(part, 200)} could be {' or '.join(spellings)}; use the exact letter case")
            folder /= spellings[0]
        return folder

    def _listing(self, folder: Path) -> dict[str, list[str]]:
        if folder not in self._listings:
            names: dict[str, list[str]] = {}
            for entry in sorted(folder.iterdir()) if folder.is_dir() else []:
                names.setdefault(entry.name.lower(), []).append(entry.name)
            self._listings[folder] = names
        return self._listings[folder]


def _is_absolute(name: str) -> bool:
    return name.startswith(("/", "\\")) or _DRIVE.match(name) is not None
