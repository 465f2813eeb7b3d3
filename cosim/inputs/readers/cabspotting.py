"""Cabspotting's layout: a file for each cab, of `lat lon occupied unixtime`, in a folder or an archive."""

import io
import re
import tarfile
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from dataclasses import replace
from lzma import LZMAError
from pathlib import Path, PurePosixPath

import numpy as np

from cosim.core.arrays import Floats
from cosim.core.faults import listing, refusal
from cosim.inputs.readers.trips import Tally
from cosim.inputs.tables.source import MEGABYTE, Source

MAX_FILE_MB = 200
MAX_TOTAL_MB = 2_000
_FIX = re.compile(r"\s*(-?\d+[.,]\d+\W+?){2}\d\W+\d{9,13}\b")


def is_cabspotting(source: Source) -> bool:
    if source.path.is_dir():
        return any(_is_cab(file.name) for file in _files_in(source.path))
    if not source.path.is_file():
        return False
    if source.suffix == ".txt":
        return bool(_FIX.match(source.head(400).decode(source.text_encoding(), "ignore")))
    return source.suffix in (".zip", ".tar", ".tgz", ".bz2", ".xz")


def cab_files(source: Source) -> list[Path]:
    """The files on disk that are read."""
    return [file for file in _files_in(source.path) if _is_cab(file.name)] if source.path.is_dir() else [source.path]


def read_cabs(source: Source, tally: Tally) -> dict[str, Floats]:
    """Each cab's rows. An archive is read where it is, and nothing is unpacked."""
    cabs: dict[str, Floats] = {}
    skipped = []
    for name, data in _contents(source):
        encoding = replace(source, path=source.path / name).text_encoding(data)
        lines = [line for line in data.decode(encoding, "replace").splitlines() if line.strip(" \t,;\x1a\ufeff")]
        rows = _numbers(lines)
        label = re.sub("^new_", "", PurePosixPath(name).stem, flags=re.I)
        if not len(rows):
            skipped.append(name)
            continue
        if label in cabs:
            raise refusal(source, f"it has two files for the cab {label}; keep one")
        cabs[label] = rows
        tally.read += len(lines)
        tally.dropped["that are not four numbers"] += len(lines) - len(rows)
    if skipped:
        source.note(f"these hold no fixes, and are left out: {listing(skipped, 5)}")
    if not cabs:
        wanted = "lines of latitude, longitude, occupied and Unix time"
        raise refusal(source, f"it holds no .txt file with {wanted}; if it holds a table, unpack that and name it")
    return dict(sorted(cabs.items()))


def _is_cab(name: str) -> bool:
    """Not the index `_cabs.txt`, nor the hidden twins that macOS adds."""
    own = PurePosixPath(name).name.lower()
    return own.endswith(".txt") and not own.startswith(("_cabs", ".", "readme"))


def _files_in(folder: Path) -> list[Path]:
    return sorted(file for pattern in ("*", "*/*") for file in folder.glob(pattern) if file.is_file())


def _contents(source: Source) -> Iterator[tuple[str, bytes]]:
    total = 0

    def admit(size: int) -> None:
        nonlocal total
        total += size
        if size > MAX_FILE_MB * MEGABYTE or total > MAX_TOTAL_MB * MEGABYTE:
            raise refusal(source, f"it is over the limit of {MAX_FILE_MB} MB a cab or {MAX_TOTAL_MB:,} MB in all")

    try:
        if source.path.is_dir() or source.suffix == ".txt":
            for file in cab_files(source):
                data = replace(source, path=file).read_bytes(MAX_FILE_MB)
                admit(len(data))
                yield file.name.removesuffix(".gz"), data
        elif source.suffix == ".zip":
            with zipfile.ZipFile(source.path) as folder:
                for entry in folder.infolist():
                    if _is_cab(entry.filename):
                        admit(entry.file_size)
                        yield entry.filename, folder.read(entry)
        else:
            with tarfile.open(source.path) as archive:
                for member in archive:
                    admit(member.size)
                    if member.isfile() and _is_cab(member.name) and (stream := archive.extractfile(member)):
                        yield member.name, stream.read()
    except (OSError, EOFError, RuntimeError, LZMAError, zlib.error, tarfile.TarError, zipfile.BadZipFile) as error:
        reason = str(error).splitlines()[0].rstrip(":")
        raise refusal(source, f"it is not a whole archive ({reason}); fetch it again, or unpack it") from None


def _numbers(lines: list[str]) -> Floats:
    try:
        with warnings.catch_warnings(action="ignore"):  # about an empty file
            rows = np.loadtxt(io.StringIO("\n".join(lines)), ndmin=2, comments=None)
        if rows.shape[1] == 4 and np.isfinite(rows).all():
            return rows
    except ValueError:
        pass
    found = []
    for line in lines:
        cells = re.findall(r'[^\s;|"\ufeff\x1a]+', line)
        if len(cells) != 4 or cells[0].endswith(","):
            cells = re.findall(r'[^\s,"\ufeff\x1a]+', line)
        if len(cells) == 4 and all(re.fullmatch(r"[-+]?\d{1,15}([.,]\d+)?", cell) for cell in cells):
            found.append([float(cell.replace(",", ".")) for cell in cells])
    return np.array(found).reshape(-1, 4)
