"""Bring originals to this machine, by pooch or by pip, and check their hashes."""

import hashlib
import importlib.util
import logging
import shutil
import subprocess
import sys
import tempfile
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO
from urllib.parse import quote

from cosim.inputs.public.origins import Original

GITHUB_FILES = "https://raw.githubusercontent.com"
RETRIES = 2
TIMEOUT_S = 30
CHUNK_BYTES = 2**16
_WRONG_HASH = "is not the pinned file: its SHA-256 differs, so it was discarded"


class DownloadError(RuntimeError):
    """A file could not be fetched, or is not the one that was pinned."""


class Downloads:
    """Checked originals stay in the folder under their hashes, so that a repeated command goes on where it stopped."""

    def __init__(self, folder: Path, advance: Callable[[int], object]) -> None:
        self._folder = folder
        self._advance = advance
        self._wheels: dict[str, Path] = {}
        self._fetched: dict[str, Path] = {}

    def fetch(self, original: Original) -> Path:
        if original.sha256 not in self._fetched:
            bring = self._from_wheel if original.publisher.package else self._from_repository
            self._fetched[original.sha256] = bring(original)
        return self._fetched[original.sha256]

    def discard(self) -> None:
        for file in self._fetched.values():
            file.unlink(missing_ok=True)
        for wheel in self._wheels.values():
            wheel.unlink(missing_ok=True)

    def _from_repository(self, original: Original) -> Path:
        import pooch

        publisher = original.publisher
        url = f"{GITHUB_FILES}/{publisher.repository}/{publisher.commit}/{quote(original.path)}"
        counted = 0

        def count(size: int) -> None:
            nonlocal counted
            self._advance(size - counted)
            counted = size

        def download(address: str, draft: str, owner: Any) -> None:
            transfer = pooch.HTTPDownloader(chunk_size=CHUNK_BYTES, timeout=TIMEOUT_S)
            with Path(draft).open("wb") as stream:
                transfer(address, _Counting(stream, original.most_bytes, count), owner)

        key = original.sha256
        store = pooch.Pooch(self._folder, "", registry={key: key}, urls={key: url}, retry_if_failed=RETRIES)
        try:
            with _silenced(pooch.get_logger()):
                file = Path(store.fetch(key, downloader=download))
        except OSError as error:
            if error.errno:  # the disk's errors have a number, and those of requests have none
                raise
            raise DownloadError(f"{url} could not be fetched: {_reason(error)}") from None
        except ValueError:
            raise DownloadError(f"what {url} sent {_WRONG_HASH}") from None
        count(file.stat().st_size)
        return file

    def _from_wheel(self, original: Original) -> Path:
        package = original.publisher.package
        if package not in self._wheels:
            self._wheels[package] = _download_wheel(package, self._folder)
        try:
            with zipfile.ZipFile(self._wheels[package]) as wheel, wheel.open(original.path) as member:
                contents = member.read(original.most_bytes + 1)
        except (KeyError, zipfile.BadZipFile):
            raise DownloadError(f"the wheel of {package} holds no readable {original.path}") from None
        if hashlib.sha256(contents).hexdigest() != original.sha256:
            raise DownloadError(f"{original.path} in the wheel of {package} {_WRONG_HASH}")
        file = self._folder / original.sha256
        file.write_bytes(contents)
        self._advance(len(contents))
        return file


@dataclass
class _Counting:
    """A file that reports its size as it grows, and refuses to outgrow the pinned one."""

    stream: BinaryIO
    most_bytes: int
    report: Callable[[int], None]

    def write(self, chunk: bytes) -> None:
        self.stream.write(chunk)
        if self.stream.tell() > self.most_bytes:
            raise ValueError("the file is too long")
        self.report(self.stream.tell())

    def flush(self) -> None:
        self.stream.flush()


@contextmanager
def _silenced(logger: logging.Logger) -> Iterator[None]:
    """A line for each of hundreds of files would bury the progress bar."""
    level = logger.level
    logger.setLevel(logging.WARNING)
    try:
        yield
    finally:
        logger.setLevel(level)


def _reason(error: OSError) -> str:
    response = getattr(error, "response", None)
    if response is not None:
        return f"the server answered {response.status_code} {response.reason}"
    return f"the connection failed or was dropped ({type(error).__name__}); check the network and any proxy"


def _download_wheel(package: str, folder: Path) -> Path:
    options = [
        "--only-binary=:all:",  # pip would run a source package's build script
        "--no-deps",
        "--ignore-requires-python",  # none of its code is used
        "--no-input",
        "--disable-pip-version-check",
    ]
    with tempfile.TemporaryDirectory(dir=folder) as scratch:
        command = [*_pip(package), "download", *options, "--dest", scratch, package]
        done = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, text=True, errors="replace")
        wheels = list(Path(scratch).glob("*.whl"))
        if done.returncode or len(wheels) != 1:
            said = " ".join(done.stderr.strip().splitlines()[-2:])
            raise DownloadError(f"pip could not download a wheel of {package}: {said}")
        return wheels[0].replace(folder / wheels[0].name)


def _pip(package: str) -> list[str]:
    if importlib.util.find_spec("pip"):
        return [sys.executable, "-P", "-m", "pip"]  # -P: a pip.py in the working folder is not pip
    if program := shutil.which("pip") or shutil.which("pip3"):
        return [program]
    raise DownloadError(f"pip is needed to download {package}; `python -m ensurepip` installs it")
