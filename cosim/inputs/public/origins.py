"""The table of pinned origins, read from origins.toml."""

import tomllib
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

TABLE = Path(__file__).with_name("origins.toml")


@dataclass(frozen=True)
class Publisher:
    """A repository at a commit, or a package at a version."""

    credit: str
    terms: str
    repository: str = ""
    commit: str = ""
    package: str = ""
    one_model: bool = False

    def __str__(self) -> str:
        if self.package:
            return f"the Python package {self.package}"
        return f"github.com/{self.repository} at {self.commit[:10]}"


@dataclass(frozen=True)
class Original:
    """One file as it stands at its origin."""

    publisher: Publisher
    path: str
    sha256: str
    most_bytes: int


@dataclass(frozen=True)
class PublicFile:
    """What a `data:` path names. The head of origins.toml explains the fields."""

    name: str
    publisher: Publisher
    path: str
    bytes: int
    sha256: str
    listing: str = ""
    with_file: str = ""
    derive: str = "copy"
    result_sha256: str = ""

    def originals(self) -> list[Original]:
        """Its own, and then any other that its derivation reads."""
        own = self._own_originals()
        return own + public_files()[self.with_file]._own_originals() if self.with_file else own

    def _own_originals(self) -> list[Original]:
        if not self.listing:
            return [Original(self.publisher, self.path, self.sha256, self.bytes)]
        lines = TABLE.with_name(self.listing).read_text("utf-8").splitlines()
        return [
            Original(self.publisher, self.path + name, digest, self.bytes) for digest, name in map(str.split, lines)
        ]


def public_files() -> Mapping[str, PublicFile]:
    return _read(TABLE)


def read_with(name: str) -> list[str]:
    """The other files of the model that this one belongs to."""
    file = public_files().get(name)
    if file is None or not file.publisher.one_model:
        return []
    return [other.name for other in public_files().values() if other.publisher == file.publisher and other != file]


@cache
def _read(table: Path) -> dict[str, PublicFile]:
    files: dict[str, PublicFile] = {}
    for origin in tomllib.loads(table.read_text("utf-8"))["origin"]:
        entries: dict[str, Any] = origin.pop("files")
        publisher = Publisher(**origin)
        files |= {name: PublicFile(name, publisher, **entry) for name, entry in entries.items()}
    return files
