"""How each file is made from its originals, and how the result is checked."""

import csv
import gzip
import hashlib
import io
import shutil
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path, PurePosixPath

from cosim.inputs.public.origins import PublicFile

Originals = Mapping[str, Path]  # by path at the origin, in the order of `PublicFile.originals`
WEEKDAY = b"2"  # in the column dow
DAYS_S = range(1_211_266_800, 1_211_526_000)  # 20 to 22 May 2008 in Pacific time, as Unix time
CITY_LONGITUDE = (-122.52, -122.35)  # San Francisco with its airport
CITY_LATITUDE = (37.59, 37.812)
COMPRESSION = 6  # 9 takes several times as long, for about the same size


def derive(file: PublicFile, originals: Originals, target: Path) -> None:
    _STEPS[file.derive](originals, target)


def is_intact(file: PublicFile, path: Path) -> bool:
    """Compressed files are compared by their contents, since their bytes depend on the compressor."""
    try:
        return _digest(path) == (file.result_sha256 or file.sha256)
    except (OSError, EOFError, zlib.error, tarfile.TarError):
        return False


def _digest(path: Path) -> str:
    if path.name.endswith(".tar.gz"):
        return _digest_of_fixes(path)
    with gzip.open(path) if path.suffix == ".gz" else path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def _digest_of_fixes(path: Path) -> str:
    """Of every line after its file's name and a space, sorted."""
    contents = {}
    with tarfile.open(path, "r:gz") as archive:
        for member in archive:
            if member.isfile() and (stream := archive.extractfile(member)):
                contents[f"{PurePosixPath(member.name).name} ".encode()] = stream.read()
    digest = hashlib.sha256()
    for name in sorted(contents):
        digest.update(b"".join(name + line + b"\n" for line in sorted(contents[name].splitlines())))
    return digest.hexdigest()


def _copy(originals: Originals, target: Path) -> None:
    [original] = originals.values()
    shutil.copyfile(original, target)


def _gzip(originals: Originals, target: Path) -> None:
    [original] = originals.values()
    target.write_bytes(gzip.compress(original.read_bytes(), COMPRESSION, mtime=0))


def _one_weekday(originals: Originals, target: Path) -> None:
    [original] = originals.values()
    header, *rows = _lines(original)
    kept = [row for row in rows if row.startswith(WEEKDAY + b",")]
    target.write_bytes(gzip.compress(b"".join([header, *kept]), COMPRESSION, mtime=0))


def _zip_member(originals: Originals, target: Path) -> None:
    """One member is read by name, so the archive has no say in what is written where."""
    [original] = originals.values()
    with zipfile.ZipFile(original) as archive:
        target.write_bytes(archive.read(target.name))


def _three_days(originals: Originals, target: Path) -> None:
    # A fixed time gives the same bytes at every download, and so the same fingerprint of the case.
    with (
        gzip.GzipFile(target, "wb", COMPRESSION, mtime=0) as stream,
        tarfile.open(fileobj=stream, mode="w") as archive,
    ):
        for path, original in originals.items():
            fixes = b"".join(line for line in _lines(original) if line.strip() and int(line.split()[3]) in DAYS_S)
            if fixes:
                member = tarfile.TarInfo(f"cabspottingdata/{PurePosixPath(path).name}")
                member.size = len(fixes)
                archive.addfile(member, io.BytesIO(fixes))


def _city_nodes(originals: Originals, target: Path) -> None:
    nodes, edges = originals.values()
    city = _connected_city(nodes, edges)
    kept = [line for line, row in _rows(nodes) if row["osmid"] in city]
    target.write_bytes(b"".join([_lines(nodes)[0], *kept]))


def _city_edges(originals: Originals, target: Path) -> None:
    edges, nodes = originals.values()
    city = _connected_city(nodes, edges)
    kept = [line for line, row in _rows(edges) if row["u"] in city and row["v"] in city]
    target.write_bytes(b"".join([_lines(edges)[0], *kept]))


def _connected_city(nodes: Path, edges: Path) -> set[str]:
    """The largest set of the city's nodes that can all be reached from one another."""
    import networkx as nx

    west, east = CITY_LONGITUDE
    south, north = CITY_LATITUDE
    inside = [
        row["osmid"] for _, row in _rows(nodes) if west <= float(row["x"]) <= east and south <= float(row["y"]) <= north
    ]
    roads = nx.DiGraph([(row["u"], row["v"]) for _, row in _rows(edges)])
    parts: list[set[str]] = list(nx.strongly_connected_components(roads.subgraph(inside)))
    return max(parts, key=len)


def _rows(table: Path) -> Iterator[tuple[bytes, dict[str, str]]]:
    """Each line under the header, with its cells."""
    lines = [line for line in _lines(table) if line.strip()]
    return zip(lines[1:], csv.DictReader(line.decode("utf-8-sig", "replace") for line in lines), strict=True)


def _lines(file: Path) -> list[bytes]:
    return file.read_bytes().splitlines(keepends=True)


_STEPS: dict[str, Callable[[Originals, Path], None]] = {
    "copy": _copy,
    "gzip": _gzip,
    "one_weekday": _one_weekday,
    "zip_member": _zip_member,
    "three_days": _three_days,
    "city_nodes": _city_nodes,
    "city_edges": _city_edges,
}
