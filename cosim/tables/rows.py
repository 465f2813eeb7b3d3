"""The rows of a text file or a workbook as cells of text, and which of them is the header."""

import csv
import datetime
import io
import re
import unicodedata
import warnings
import zipfile
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import islice
from typing import Any

from cosim.faults import refusal, suggestion
from cosim.tables.source import MEGABYTE, Source

MAX_TEXT_MB = 16_000
MAX_WORKBOOK_MB = 1_000  # unzipped
MAX_COLUMNS = 20_000
_HEAD_ROWS = 200
_SEPARATORS = ",;\t| "

Row = tuple[int, list[str]]  # its line in the file, and its cells


@dataclass(frozen=True)
class Sheet:
    """`head` holds the first rows; `rows()` reads all of them afresh."""

    head: list[Row]
    header: int  # position in `head`
    rows: Callable[[], Iterator[Row]]
    separator: str  # empty for a workbook


def header_key(name: str) -> str:
    """A header without letter case, spaces or punctuation: "Length (km)" and "length_km" are one name."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", name).casefold().replace("%", "percent"))


def open_sheet(source: Source, known: Collection[str]) -> Sheet:
    """Take the separator, or the worksheet, under which most of the `known` header keys appear in one row."""
    magic = source.head(8)
    if magic.startswith(b"\xd0\xcf\x11\xe0"):
        raise refusal(source, "this is an old or password-protected Excel file; save it as .xlsx or CSV")
    found = _worksheets(source, known) if magic.startswith(b"PK\x03\x04") else _splittings(source, known)
    if not found:
        raise refusal(source, "it is empty; it needs a header row and data")
    return max(found, key=lambda sheet: _merit(sheet.head, sheet.header, known))


def _merit(head: list[Row], row: int, known: Collection[str]) -> tuple[int, int]:
    """How much a row looks like the header: its known names, then how many cells stand under it."""
    cells = head[row][1]
    width = sum(bool(cell.strip()) for cell in cells)
    width += width > 1 and not cells[0].strip()  # a blank corner above the rows' names
    under = sum(len(other) >= width for _, other in head[row : row + 20])
    return len({header_key(cell) for cell in cells} & set(known)), (width - 1) * under


def _sheet(head: list[Row], rows: Callable[[], Iterator[Row]], separator: str, known: Collection[str]) -> Sheet:
    known = set(known)
    return Sheet(head, max(range(min(len(head), 60)), key=lambda row: _merit(head, row, known)), rows, separator)


def _splittings(source: Source, known: Collection[str]) -> list[Sheet]:
    source.limit_size(MAX_TEXT_MB)
    encoding = source.text_encoding()
    with source.text(encoding) as stream:
        lines = list(islice(iter(partial(stream.readline, MEGABYTE), ""), _HEAD_ROWS))
    if any(len(line) >= MEGABYTE for line in lines):
        raise refusal(source, "a line is over the limit of 1 MB; this is not a table")
    sheets = []
    for separator in _SEPARATORS:
        if separator == " " and any(other in "".join(lines[-3:]) for other in _SEPARATORS[:-1]):
            continue
        reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
        try:
            head = [(reader.line_num, cells) for cells in reader if "".join(cells).strip()]
        except csv.Error:
            continue
        if head and max(len(cells) for _, cells in head) > MAX_COLUMNS:
            raise refusal(source, f"it has more than the limit of {MAX_COLUMNS:,} columns")
        if head:
            sheets.append(_sheet(head, partial(_text_rows, source, encoding, separator), separator, known))
    return sheets


def _text_rows(source: Source, encoding: str, separator: str) -> Iterator[Row]:
    with source.text(encoding) as stream:
        lines = (line.rstrip(" \r\n\x1a") + "\n" for line in stream)
        reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
        last = 0
        try:
            for cells in reader:
                # An unclosed quote would swallow the following rows into one cell.
                if reader.line_num > last + 1 and any(_holds_rows(cell, separator) for cell in cells):
                    raise csv.Error("a quote is not closed")
                last = reader.line_num
                yield last, cells
        except csv.Error as error:
            raise refusal(source, f"{error}; check the quotes here", f"line {last + 1}") from None


def _holds_rows(cell: str, separator: str) -> bool:
    lines = cell.split("\n")[1:]
    return bool(lines) and (lines[-1] == "" or len(lines) > 1) and all(separator in line for line in lines[:-1] or [""])


def _worksheets(source: Source, known: Collection[str]) -> list[Sheet]:
    book = open_workbook(source)
    names = [sheet.title for sheet in book.worksheets if sheet.sheet_state == "visible"]
    if source.sheet is not None:
        if source.sheet not in book.sheetnames:
            raise refusal(source, f"it has no sheet '{source.sheet}'; {suggestion(source.sheet, book.sheetnames)}")
        names = [source.sheet]
    sheets = {}
    for name in names:
        rows = partial(_worksheet_rows, book[name])
        if head := [row for row in islice(rows(), _HEAD_ROWS) if "".join(row[1]).strip()]:
            sheets[name] = _sheet(head, rows, "", known)
    merits = {name: _merit(sheet.head, sheet.header, known)[0] for name, sheet in sheets.items()}
    best = [name for name, merit in merits.items() if merit == max(merits.values())]
    if len(best) > 1 and merits[best[0]]:
        mend = f'name one, as {{ path = "...", sheet = "{best[0]}" }}'
        raise refusal(source, f"the sheets {', '.join(best)} all fit; {mend}")
    return list(sheets.values())


def open_workbook(source: Source) -> Any:
    """With each formula's last saved value. Nothing is calculated."""
    import openpyxl

    data = io.BytesIO(source.read_bytes(MAX_WORKBOOK_MB))
    try:
        if sum(entry.file_size for entry in zipfile.ZipFile(data).infolist()) > MAX_WORKBOOK_MB * MEGABYTE:
            raise OverflowError(f"unzipped, it is over the limit of {MAX_WORKBOOK_MB:,} MB")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which hold no data
            return openpyxl.load_workbook(data, read_only=True, data_only=True)
    except Exception as error:  # openpyxl raises whatever its XML parser does
        raise refusal(source, f"it cannot be read as an Excel workbook ({error}); save it as CSV") from None


def _worksheet_rows(sheet: Any) -> Iterator[Row]:
    sheet.reset_dimensions()  # some programs state a smaller size than they wrote
    for line, cells in enumerate(sheet.iter_rows(), 1):
        yield line, [_cell_text(cell) for cell in cells]


def _cell_text(cell: Any) -> str:
    """What the cell shows, with numbers in full."""
    value = cell.value
    if isinstance(value, datetime.datetime | datetime.date | datetime.time):
        return value.isoformat()
    if isinstance(value, datetime.timedelta):
        seconds = round(value.total_seconds())
        return f"{seconds // 3600}:{seconds // 60 % 60:02}:{seconds % 60:02}"
    if isinstance(value, int | float) and not isinstance(value, bool):
        if cell.number_format.endswith("%"):
            return f"{value * 100:.15g}%"
        if value == int(value):
            return str(int(value)).zfill(len(cell.number_format) if set(cell.number_format) == {"0"} else 0)
    return "" if value is None else str(value)
