"""The rows of a text file or a workbook as cells of text, and which of them is the header."""

import csv
import datetime
import io
import warnings
import zipfile
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice
from typing import Any

from cosim.core.faults import refusal, suggestion
from cosim.inputs.tables.header import Head, header_key, with_unit
from cosim.inputs.tables.source import MEGABYTE, Source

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
    merit: tuple[int, int]  # the header's known names, then how many cells stand under it
    headless: bool = False  # `header` is then the first row of data
    units: bool = False  # a row of them follows the header

    @property
    def names(self) -> list[str]:
        """The headers, each with its unit."""
        names = [cell.strip(" \t\xa0\ufeff") for cell in self.head[self.header][1]]
        units = self.head[self.header + 1][1] if self.units else []
        return [with_unit(name, units[at]) if at < len(units) else name for at, name in enumerate(names)]

    @property
    def body(self) -> list[Row]:
        """The first rows of data."""
        return self.head[self.header + 1 + self.units :]


def open_sheet(source: Source, known: Collection[str]) -> Sheet:
    """Take the separator, or the worksheet, under which most of the `known` header keys appear in one row."""
    magic = source.head(8)
    if magic.startswith(b"\xd0\xcf\x11\xe0"):
        raise refusal(source, "this is an old or password-protected Excel file; save it as .xlsx or CSV")
    found = _worksheets(source, known) if magic.startswith(b"PK\x03\x04") else _splittings(source, known)
    if not found:
        raise refusal(source, "it is empty; it needs a header row and data")
    sheet = max(found, key=lambda sheet: sheet.merit)
    if source.header is not None:
        return _named(sheet, list(source.header), source)
    if sheet.headless:
        line, cells = sheet.head[sheet.header]
        names = ", ".join(['"..."'] * min(len(cells), 6))
        mend = f'add one, or give its {len(cells)} column(s) their names with {{ path = "...", header = [{names}] }}'
        place = f"{'line' if sheet.separator else 'row'} {line}"
        raise refusal(source, f"it has no header, as this is already a row of data; {mend}", place)
    return sheet


def _sheet(head: list[Row], rows: Callable[[], Iterator[Row]], separator: str, known: Collection[str]) -> Sheet:
    top = Head([cells for _, cells in head], known)
    header = top.header()
    if header is None:
        return Sheet(head, top.first_data(), rows, separator, (0, top.size(top.first_data())), headless=True)
    return Sheet(head, header, rows, separator, (top.names(header), top.size(header)), units=top.is_units(header + 1))


def _named(sheet: Sheet, names: list[str], source: Source) -> Sheet:
    """The sheet under the user's names, which replace a row only if that is plainly a header."""
    top = Head([cells for _, cells in sheet.head], [header_key(name) for name in names])
    line = sheet.head[sheet.header][0]
    if not sheet.headless and (top.labels_values(sheet.header) or top.names(sheet.header) == len(names)):
        source.note(f"line {line} is its own header, and is replaced by the names given")
        head = [*sheet.head[: sheet.header], (line, names), *sheet.head[sheet.header + 1 :]]
        named = replace(sheet, head=head)
    else:
        first = top.first_data()
        head = [*sheet.head[:first], (sheet.head[first][0] - 1, names), *sheet.head[first:]]
        named = replace(sheet, head=head, header=first, headless=False, units=False)
    filled = [max(at + 1 for at, cell in enumerate(cells) if cell.strip()) for _, cells in named.body]
    if filled and not min(filled) <= len(names) <= max(len(cells) for _, cells in named.body):
        raise refusal(
            source, f"header gives {len(names)} name(s), but the table has {max(filled)} column(s); name each"
        )
    return named


def _splittings(source: Source, known: Collection[str]) -> list[Sheet]:
    source.limit_size(MAX_TEXT_MB)
    encoding = source.text_encoding()
    with source.text(encoding) as stream:
        lines = list(islice(iter(partial(stream.readline, MEGABYTE), ""), _HEAD_ROWS))
    if any(len(line) >= MEGABYTE for line in lines):
        raise refusal(source, "a line is over the limit of 1 MB; this is not a table")
    sheets = []
    text = "".join(lines)
    for separator in [separator for separator in _SEPARATORS if separator == "," or separator in text]:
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
    merits = {name: sheet.merit[0] for name, sheet in sheets.items()}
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
