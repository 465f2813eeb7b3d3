"""The numbers and names in the data files that a script refers to."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import numpy as np

from cosim.core.faults import refusal
from cosim.inputs.readers.opendss.files import Files
from cosim.inputs.readers.opendss.limits import BYTES_SCANNED, DATA_ROWS, POINTS_OF_A_SHAPE, Budget, LineError
from cosim.inputs.readers.opendss.tokens import Param, is_yes, number, quote, scan, shown, split, whole_number
from cosim.inputs.tables.source import Source

_PACKED = {"sngfile": "<f4", "dblfile": "<f8"}
_MOST_ROWS = 2 * POINTS_OF_A_SHAPE + 1  # a curve's points take two rows each, after a heading
_NOT_PLAIN = re.compile(r"[^\w.+\-, \t\n]|[\w.+-][ \t]++[\w.+-]")


@dataclass(frozen=True)
class _Table:
    path: Path
    rows: list[str]
    size: int
    plain: bool  # below the first row, nothing but commas divides the cells


class DataFiles:
    """Numbers are kept as the text that the engine will read, so that they lose no digit."""

    def __init__(self, files: Files, budget: Budget) -> None:
        self._files = files
        self._budget = budget
        self._last: _Table | None = None

    def array(self, value: str, most: int) -> list[str]:
        """The first numbers that a value such as `file=a.csv col=2 header=yes` or `sngfile=a.sng` stands for."""
        form, name, options = _reference(value)
        if form in _PACKED:
            return self.table(form, name, 1, most)[0]
        column = 1
        header = False
        for option in options:
            if "column".startswith(option.name.lower()) and option.name:
                column = whole_number(option, 1, 100_000)
            elif "header".startswith(option.name.lower()) and option.name:
                header = is_yes(option.value)
            else:
                raise LineError(f"only column= and header= may follow a file's name, not {shown(option.value)}")
        return self._columns(self._files.find(name), [column - 1], most, header)[0]

    def table(self, form: str, name: str, width: int, most: int) -> list[list[str]]:
        """The columns of the first `most` rows of a text file, or of a file of packed numbers."""
        source = self._files.find(name)
        if form not in _PACKED:
            return self._columns(source, range(width), most, header=False)
        data = self._files.packed(source)
        kind = np.dtype(_PACKED[form])
        rows = min(len(data) // (kind.itemsize * width), most)
        self._budget.spend(DATA_ROWS, rows)
        values = np.frombuffer(data, kind, rows * width).reshape(rows, width)
        if not np.isfinite(values).all():
            raise refusal(source, f"read as a {form}, it holds values that are not finite; check its format")
        return [[repr(value) for value in column] for column in values.T.tolist()]

    def names(self, value: str, most: int) -> list[str]:
        """The first word of each line of the file in `file=a.txt`, quoted for a list."""
        source = self._files.find(_reference(value)[1])
        firsts = (next(scan(row), None) for row in self._rows(source, most))
        return [quote(first.value) for first in firsts if first and first.value]

    def coordinates(self, name: str) -> Iterator[tuple[str, float, float]]:
        """Each row of a bus and two numbers. Other rows are headings or comments, which the engine passes over too."""
        for row in self._rows(self._files.find(name), DATA_ROWS.most):
            cells = [cell.value for cell in islice(scan(row), 3)]
            if len(cells) == 3 and (first := number(cells[1])) is not None and (second := number(cells[2])) is not None:
                yield cells[0].lower(), first, second

    def _rows(self, source: Source, most: int) -> list[str]:
        """The file last read is kept, since many shapes often take one column each from the same table."""
        if self._last is None or self._last.path != source.path:
            text = self._files.text(source).rstrip("\0 \t\n")
            rows = text.split("\n", _MOST_ROWS)[:_MOST_ROWS] if text else []
            self._last = _Table(
                source.path, rows, len(text), plain=not _NOT_PLAIN.search(text, len(rows[0]) if rows else 0)
            )
        self._budget.spend(BYTES_SCANNED, self._last.size)
        self._budget.spend(DATA_ROWS, min(len(self._last.rows), most))
        return self._last.rows[:most]

    def _columns(self, source: Source, wanted: Sequence[int], most: int, header: bool) -> list[list[str]]:
        rows = self._rows(source, most + header)[header:]
        width = wanted[-1] + 1
        plain = self._last is not None and self._last.plain
        if not plain:
            self._budget.spend(DATA_ROWS, len(rows) * (width - 1))  # each cell on the way costs as much as a row
        columns: list[list[str]] = [[] for _ in wanted]
        for line, row in enumerate(rows, 1 + header):
            commas_suffice = plain and (line > 1 or not _NOT_PLAIN.search(row))
            cells = row.split(",", width) if commas_suffice else [cell.value for cell in islice(scan(row), width)]
            for column, index in zip(columns, wanted, strict=True):
                cell = cells[index].strip() if index < len(cells) else ""
                if cell and number(cell) is None:
                    mend = "correct it, or skip a heading with (file=... header=yes)"
                    raise refusal(source, f"column {index + 1} is not a number; {mend}", f"line {line}")
                column.append(cell or "0")  # as the engine reads an empty cell
        return columns


def _reference(value: str) -> tuple[str, str, list[Param]]:
    """The form of the file, its name and the options after it."""
    params = split(value)
    word = params[0].name.lower() if params else ""
    forms = [form for form in _PACKED if word and form.startswith(word)]
    if word != "file" and not forms:
        raise LineError(f"{shown(value)} has an '=' in it, but does not start with file=, sngfile= or dblfile=")
    return (forms[0] if forms else word), params[0].value, [option for option in params[1:] if option.value]
