"""Rows of a table, with typed access to their columns and faults that name the line."""

import unicodedata
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from cosim.core.arrays import Flags, Floats, Ints, Labels
from cosim.core.faults import refusal, suggestion
from cosim.inputs.tables.numbers import AmbiguousNumber, parse_numbers
from cosim.inputs.tables.times import Stamps, parse_times

if TYPE_CHECKING:
    from cosim.inputs.tables.file import TableFile

FAULTS_PER_CHECK = 10
MAX_LABEL_LENGTH = 200
_YES = ("1", "1.0", "true", "yes", "y", "t", "closed", "wahr", "vrai", "ja", "oui", "是")
_NO = ("0", "0.0", "false", "no", "n", "f", "open", "falsch", "faux", "nein", "non", "否")


@dataclass(frozen=True)
class Table:
    file: "TableFile"
    cells: dict[str, pa.Array]
    lines: Ints
    overfull: Flags  # has cells beyond the header's

    def __len__(self) -> int:
        return len(self.lines)

    def __contains__(self, name: str) -> bool:
        return name in self.cells

    def take(self, rows: np.ndarray) -> "Table":
        chosen = np.flatnonzero(rows) if rows.dtype == bool else rows
        cells = {name: column.take(chosen) for name, column in self.cells.items()}
        return Table(self.file, cells, self.lines[chosen], self.overfull[chosen])

    def place(self, row: int) -> str:
        sheet = self.file.sheet
        return f"{'line' if sheet and sheet.separator else 'row'} {self.lines[row]}"

    def reject(self, rows: Flags, message: Callable[[int], str]) -> None:
        """Record a fault for each marked row; past the first few, only their count."""
        source = self.file.source
        marked = np.flatnonzero(rows)
        for row in marked[:FAULTS_PER_CHECK]:
            source.diagnostics.fault(source, self.place(row), message(int(row)))
        if len(marked) > FAULTS_PER_CHECK:
            row = marked[FAULTS_PER_CHECK]
            more = f"{message(int(row))} ({len(marked) - FAULTS_PER_CHECK:,} rows from here on have this fault)"
            source.diagnostics.fault(source, self.place(row), more)

    def reject_cells(self, name: str, rows: Flags, complaint: str) -> None:
        self.reject(rows, lambda row: f"{self.file.header(name)} is '{self.cell(name, row)}', {complaint}")

    def cell(self, name: str, row: int) -> str:
        return str(self.cells[name][row].as_py())[:60] if name in self else ""

    def texts(self, name: str) -> Labels:
        """Cells as they stand, so that 007 stays 007. A blank or an absent column gives ""."""
        if name not in self:
            return np.full(len(self), "")
        coded = self.cells[name].cast(pa.string()).fill_null("").dictionary_encode()
        if (pc.max(pc.utf8_length(coded.dictionary)).as_py() or 0) > MAX_LABEL_LENGTH:
            raise refusal(self.file.source, f"{self.file.header(name)} has a name over {MAX_LABEL_LENGTH} characters")
        distinct = np.array([unicodedata.normalize("NFC", text) for text in coded.dictionary.to_pylist()], dtype=str)
        return np.asarray(distinct[coded.indices.to_numpy()])

    def labels(self, name: str, *, unique: bool = False) -> Labels:
        labels = self.texts(name)
        self.reject(labels == "", lambda _: f"{self.file.header(name)} is empty; fill it in")
        if unique:
            repeated = pd.Index(labels).duplicated() & (labels != "")
            self.reject_cells(name, repeated, "as in an earlier row; give each its own name")
        return labels

    def positions(self, name: str, known: Labels | None, what: str) -> Ints:
        """Where each label stands in `known`, or -1. With None, whose own file was refused, all count as 0."""
        labels = self.labels(name)
        if known is None:
            return np.zeros(len(self), np.int64)
        found = find_labels(labels, known)
        self.reject(
            (found < 0) & (labels != ""),
            lambda row: (
                f"{self.file.header(name)} is '{labels[row]}', which is no {what}; "
                f"{suggestion(labels[row], known[:2000].tolist(), 8)}"
            ),
        )
        return found

    def raw_numbers(self, name: str, *, share: bool = False) -> tuple[Floats, Flags]:
        """Values in our unit (NaN if blank or bad), and which are bad. A `share` may be written 80%."""
        if name not in self:
            return np.full(len(self), np.nan), np.zeros(len(self), bool)
        file = self.file
        factor = self.file.factor[name]
        separator = file.sheet.separator if file.sheet else ""
        percent = 0.01 / factor if share else None
        try:
            values, bad = parse_numbers(self.cells[name], file.source.decimal, file.decimal_marks, separator, percent)
        except AmbiguousNumber as error:
            mend = 'name the file as { path = "...", decimal = "," }, or with "." for a decimal point'
            message = f"in {file.header(name)}, {error} could have decimals or thousands; {mend}"
            raise refusal(file.source, message) from None
        return values * factor, bad

    def numbers(
        self,
        name: str,
        default: float | Floats | None = None,
        *,
        above: float = -np.inf,
        least: float = -np.inf,
        most: float = np.inf,
        whole: bool = False,
    ) -> Floats:
        """Checked values, with NaN in place of a faulty one. Without a `default`, a blank is a fault."""
        values, bad = self.raw_numbers(name, share=most == 1)
        blank = np.isnan(values) & ~bad
        self.reject_cells(name, bad, "which is not a number")
        factor = self.file.factor.get(name, 1.0)
        for wrong, complaint in (
            (values <= above, f"but must be more than {above / factor:g}"),
            (values < least, f"but must be at least {least / factor:g}"),
            (values > most, f"but must be at most {most / factor:g}"),
            (np.isfinite(values) & (values != np.round(values)) & whole, "but must be a whole number"),
        ):
            self.reject_cells(name, wrong, complaint)
            values = np.where(wrong, np.nan, values)
        if default is None:
            self.reject(blank, lambda _: f"{self.file.header(name)} is empty; fill it in")
            return values
        return np.where(blank, default, values)

    def flags(self, name: str, default: bool) -> Flags:
        texts = np.char.lower(self.texts(name))
        self.reject_cells(name, ~np.isin(texts, [*_YES, *_NO, ""]), "but must be true or false")
        return np.where(texts == "", default, np.isin(texts, _YES))

    def raw_times(self, name: str) -> Stamps:
        return parse_times(self.cells[name], self.file.day_first)

    def times(self, name: str) -> Stamps:
        stamps = self.raw_times(name)
        self.reject_cells(name, np.isnat(stamps.wall), "which is not a time such as 2019-01-16 08:30 or 08:30")
        return stamps


def find_labels(labels: Labels, known: Labels) -> Ints:
    """Positions in `known`, or -1. 7 finds a program's 7.0 but not 007, and -a finds our own CSV's '-a."""
    index = pd.Index(known)
    found = index.get_indexer(labels)
    if (found < 0).any() and len(known):
        missed, whole = (
            each.str.replace(r"^(\d+)[.,]0+$|^'(?=[-=+@])", r"\1", regex=True)
            for each in (pd.Index(labels[found < 0]), index)
        )
        found[found < 0] = (whole if whole.is_unique else index).get_indexer(missed)
    return np.asarray(found, dtype=np.int64)
