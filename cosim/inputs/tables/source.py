"""An input file, and how its bytes become text."""

import codecs
import gzip
import io
import re
import zlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import BinaryIO, TextIO, cast

from cosim.core.faults import Diagnostics, refusal

MEGABYTE = 2**20
_SAMPLE_BYTES = 16 * MEGABYTE
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = ["cp1252", "gb18030", "big5", "cp932", "cp949", "cp1251", "cp1250"]


@dataclass(frozen=True)
class Source:
    """A file, with whatever the user has said about how to read it."""

    path: Path
    diagnostics: Diagnostics = field(default_factory=Diagnostics)
    encoding: str | None = None
    decimal: str | None = None
    day_first: bool | None = None
    sheet: str | None = None
    columns: Mapping[str, str] = field(default_factory=dict)  # our name to the file's
    crs: str | None = None
    timezone: str | None = None
    header: Sequence[str] | None = None  # the columns' names, for a table that has none
    zone_abbreviation: str | None = None  # such as CST, where the file states no more than that

    def __str__(self) -> str:
        return str(self.path)

    @property
    def suffix(self) -> str:
        return Path(self.path.name.lower().removesuffix(".gz")).suffix

    def note(self, message: str) -> None:
        self.diagnostics.note(self.path.name, message)

    def head(self, size: int) -> bytes:
        with self.binary() as stream:
            return stream.read(size)

    def limit_size(self, megabytes: int) -> None:
        if self.path.is_file() and self.path.stat().st_size > megabytes * MEGABYTE:
            raise refusal(self, f"it is over the limit of {megabytes:,} MB for this kind of file; split it")

    @contextmanager
    def binary(self) -> Iterator[BinaryIO]:
        """The contents, unzipped if they are gzip."""
        if not self.path.is_file():
            what = "this is a folder, not a file" if self.path.is_dir() else "there is no such file"
            raise refusal(self, f"{what}; check the path")
        try:
            with self.path.open("rb") as stream:
                yield (cast(BinaryIO, gzip.GzipFile(fileobj=stream)) if stream.peek(2)[:2] == b"\x1f\x8b" else stream)
        except (OSError, EOFError, zlib.error) as error:
            raise refusal(self, f"it cannot be read ({error}); check the file or fetch it again") from None

    def read_bytes(self, megabytes: int) -> bytes:
        self.limit_size(megabytes)
        data = self.head(megabytes * MEGABYTE + 1)
        if len(data) > megabytes * MEGABYTE:
            raise refusal(self, f"unzipped, it is over the limit of {megabytes:,} MB for this kind of file")
        return data

    def read_text(self, megabytes: int) -> str:
        """The whole text, with plain line ends."""
        data = self.read_bytes(megabytes)
        with self._decoding(io.BytesIO(data), self.text_encoding(data), newline=None) as stream:
            return stream.read().lstrip("\ufeff").rstrip("\x1a")

    @contextmanager
    def text(self, encoding: str) -> Iterator[TextIO]:
        with self.binary() as stream, self._decoding(stream, encoding, newline="") as text:
            yield text

    def text_encoding(self, sample: bytes | None = None) -> str:
        sample = self.head(_SAMPLE_BYTES) if sample is None else sample
        for mark, encoding in _MARKS:
            if sample.startswith(mark):
                return encoding
        if self.encoding:
            return self.encoding
        even = sample[0:4096:2].count(0)
        odd = sample[1:4096:2].count(0)
        if max(even, odd) > max(4 * min(even, odd), min(len(sample), 4096) // 8):
            return "utf-16-le" if odd > even else "utf-16-be"
        if b"\0" in sample[:4096]:
            raise refusal(self, "it is not text, nor any other kind of file that can be read here")
        try:
            codecs.getincrementaldecoder("utf-8")().decode(sample, final=len(sample) < _SAMPLE_BYTES)
        except UnicodeDecodeError as error:
            text = sample.decode("utf-8", "replace")
            if len(re.findall("[^\0-\x7f\ufffd]", text)) > 3 * text.count("\ufffd"):
                line = sample.count(b"\n", 0, error.start) + 1
                raise refusal(self, "this is UTF-8 but for a stray byte here; retype it", f"line {line}") from None
            encoding = _code_page(sample)
            self.note(f'not UTF-8, so read as {encoding}; if names look wrong, give the file an encoding = "..."')
            return encoding
        return "utf-8"

    @contextmanager
    def _decoding(self, stream: BinaryIO, encoding: str, newline: str | None) -> Iterator[TextIO]:
        try:
            yield io.TextIOWrapper(stream, encoding, newline=newline)
        except UnicodeError:
            mend = 'save it as UTF-8, or name it as { path = "...", encoding = "cp1252" } with its encoding'
            raise refusal(self, f"it is not all valid {encoding} text; {mend}") from None


def _code_page(sample: bytes) -> str:
    """Western text has its few accents one or two at a time, among plain letters; other scripts come in runs."""
    from charset_normalizer import from_bytes

    telling = b"\n".join([line for line in sample.splitlines()[:200_000] if not line.isascii()][:500])
    runs = re.findall(rb"[\x80-\xff]+", telling)
    if max(map(len, runs), default=0) <= 3 and sum(len(run) == 1 for run in runs) * 2 >= len(runs):
        return "cp1252"
    matches = list(from_bytes(telling, cp_isolation=_CODE_PAGES, threshold=0.5))
    # A few words decode under several code pages. Text wholly within the common Chinese set is rarely chance.
    if all(len(run) % 2 == 0 for run in runs) and all(byte >= 0xA1 for run in runs for byte in run):
        chinese = telling.decode("gb2312", errors="replace")
        common = sum(0xB0 <= byte <= 0xD7 or byte <= 0xA3 for run in runs for byte in run[::2])
        korean = bool(matches) and matches[0].encoding == "cp949" and matches[0].coherence > 0
        if "\ufffd" not in chinese and common >= 0.8 * sum(map(len, runs)) / 2 and not korean:
            return "gb18030"
    if re.fullmatch(rb"([\x00-\x7f]|[\xa1\xa4-\xc6][\x40-\x7e\xa1-\xfe])*", telling):  # Big5's common characters
        return "big5"
    best = matches[0].encoding if matches else "cp1252"
    cyrillic = all(byte >= 0xC0 for run in runs for byte in run) and max(map(len, runs)) > 4
    return "cp1251" if cyrillic and best in ("cp1250", "cp1252") else best
