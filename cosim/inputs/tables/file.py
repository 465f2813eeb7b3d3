"""A table file: its columns, recognised by name, and its rows in chunks."""

import difflib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import islice
from operator import itemgetter

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cosim.core.faults import Fault, InputError, listing, refusal, suggestion
from cosim.inputs.tables.header import header_key
from cosim.inputs.tables.numbers import decimal_marks
from cosim.inputs.tables.rows import Sheet, open_sheet
from cosim.inputs.tables.source import Source
from cosim.inputs.tables.table import Table
from cosim.inputs.tables.times import date_orders, with_colon
from cosim.inputs.tables.timezones import zones_above

CHUNK_ROWS = 100_000
MAX_ROWS = 5_000_000  # of a table that is held whole
MAX_STREAMED_ROWS = 200_000_000


@dataclass(frozen=True)
class Column:
    """A column that a reader looks for. Earlier names win over later ones."""

    name: str
    aliases: str = ""  # separated by spaces
    units: Mapping[str, float] = field(default_factory=dict)  # other names, each with its factor to ours
    check_slips: bool = True  # whether a header that nearly spells its name is a fault

    @property
    def spellings(self) -> dict[str, float]:
        names = {self.name: 1.0, **self.units, **dict.fromkeys(self.aliases.split(), 1.0)}
        return {header_key(name): factor for name, factor in names.items()}


class TableFile:
    def __init__(self, source: Source, columns: Sequence[Column], *, match: bool = True) -> None:
        """Without `match`, the columns only help to find the header."""
        self.source = source
        self.columns = columns
        self.sheet: Sheet | None = None
        self._day_first = source.day_first
        self._assumed: set[bool] = set()
        self._aside: set[int] = set()
        self._hhmm: set[int] = set()
        if source.head(4) == b"PAR1":
            self.headers = list(self._parquet().schema_arrow.names)
            self.bare_headers = self.headers
        else:
            known = {key for column in columns for key in column.spellings}
            self.sheet = open_sheet(source, known | set(map(header_key, source.columns.values())))
            self.headers = self.sheet.names
            self.bare_headers = replace(self.sheet, units=False).names  # without what a row of units adds
        self.found: dict[str, int] = {}  # our name to its position in the file
        self.factor: dict[str, float] = {}
        if match:
            self._recognise()

    def __contains__(self, name: str) -> bool:
        return name in self.found

    def offers(self, column: Column) -> bool:
        """Whether a header or the user's map names this column, even if it is not read."""
        return bool(column.spellings.keys() & set(map(header_key, [*self.headers, *self.source.columns])))

    def header(self, name: str) -> str:
        return self.headers[self.found[name]] if name in self.found else name

    @property
    def unused(self) -> list[str]:
        return [name for at, name in enumerate(self.headers) if name and at not in self.found.values()]

    @property
    def preamble(self) -> list[list[str]]:
        """The rows above the header."""
        return [cells for _, cells in self.sheet.head[: self.sheet.header]] if self.sheet else []

    @cached_property
    def comments(self) -> list[list[str]]:
        """Those among and under the rows, as far as the first chunk goes."""
        if self.sheet is None:
            return []
        header_line = self.sheet.head[self.sheet.header][0]
        rows = islice(self.sheet.rows(), CHUNK_ROWS)
        return [cells for line, cells in rows if line > header_line and cells and _is_comment(cells)]

    def read_as_hhmm(self, position: int) -> None:
        """From here on, the column's 0830 is given as 08:30."""
        self.source.note(f"{self.headers[position]} is read as HHMM, so 0830 is 08:30")
        self._hhmm.add(position)

    def sample(self, position: int) -> list[str]:
        """A column's first cells, as text."""
        cells = self._sample(position)
        return list(with_colon(pa.array(cells, pa.string())).to_pylist()) if position in self._hhmm else cells

    def _sample(self, position: int) -> list[str]:
        if self.sheet is None:
            return self._parquet_head[position]
        rows = (cells for _, cells in self.sheet.body if not _is_comment(cells))
        return [cells[position].strip() if position < len(cells) else "" for cells in rows]

    def set_aside(self, positions: Iterable[int]) -> None:
        """Columns that are understood but not needed, and so are no slips."""
        self._aside.update(positions)

    def use(self, name: str, position: int, factor: float = 1.0) -> None:
        self.found[name] = position
        self.factor[name] = factor

    def require(self, *names: str) -> None:
        if missing := [name for name in names if name not in self.found]:
            has = listing([name for name in self.headers if name], 20)
            mend = f'rename one, or map it with columns = {{ {missing[0]} = "its name" }}'
            raise refusal(self.source, f"it has no column for {', '.join(missing)} (it has: {has}); {mend}")

    def check_unused(self) -> None:
        """A column that looks like a slip for one of ours is a fault, as its values would be lost."""
        absent = {header_key(c.name): c.name for c in self.columns if c.name not in self.found and c.check_slips}
        aside = {self.headers[at] for at in self._aside}
        unknown = [name for name in self.unused if name not in aside]
        for name in unknown:
            key = header_key(name)
            unitless = [
                ours for full, ours in absent.items() if "_" in ours and key == header_key(ours.rsplit("_", 1)[0])
            ]
            if near := unitless or [absent[k] for k in difflib.get_close_matches(key, absent, 1, 0.85)]:
                message = f"the column '{name}' is not known; if it holds {near[0]}, call it that, else rename it"
                self.source.diagnostics.fault(self.source, "header", message)
        if unknown:
            self.source.note(f"columns not used: {listing(unknown, 8)}")

    def read(self) -> Table:
        """The whole table. A row with more cells than the header is a fault."""
        parts = list(self.chunks(MAX_ROWS))
        cells = {name: pa.concat_arrays([part.cells[name] for part in parts]) for name in self.found}
        lines, overfull = (np.concatenate([getattr(part, key) for part in parts]) for key in ("lines", "overfull"))
        table = Table(self, cells, lines, overfull)
        table.reject(overfull, lambda _: "more cells than the header has; quote any value that holds the separator")
        return table

    def chunks(self, most: int = MAX_STREAMED_ROWS) -> Iterator[Table]:
        """At least one chunk, which may be empty."""
        count = 0
        for chunk in self._parquet_chunks(most) if self.sheet is None else self._text_chunks(self.sheet):
            count += len(chunk)
            self._limit_rows(count, most)
            clocks = {name: with_colon(chunk.cells[name]) for name, at in self.found.items() if at in self._hhmm}
            yield replace(chunk, cells=chunk.cells | clocks) if clocks else chunk

    @cached_property
    def decimal_marks(self) -> set[str]:
        if self.sheet is None or not self.sheet.separator:
            return {"."}
        return decimal_marks(cell for _, cells in self.sheet.body for cell in cells)

    def assume_month_first(self) -> None:
        """For a layout that is known to be American, unless the user or the dates themselves say otherwise."""
        self._assumed = {False}

    def assume_day_first(self) -> None:
        self._assumed = {True}

    def day_first(self, example: str) -> bool:
        """Settled by the first rows that hold a day past the 12th, wherever in the file they are."""
        if self._day_first is None:
            orders: set[bool] = set()
            for chunk in self.chunks():
                for cells in chunk.cells.values():
                    if pa.types.is_string(cells.type):
                        orders |= date_orders(pc.unique(pc.utf8_slice_codeunits(cells.drop_null(), 0, 24)).to_pylist())
                if orders:
                    break
            if not orders and "." in example:
                orders = {True}  # nobody writes month.day.year
            orders = orders or set(self._assumed)
            if len(orders) != 1:
                mend = 'name the file as { path = "...", day_first = true }, or false for month first'
                raise refusal(self.source, f"in dates such as {example} the day could come first or second; {mend}")
            self._day_first = orders.pop()
        return self._day_first

    def _recognise(self) -> None:
        keys = [header_key(name) for name in self.headers]
        ours = {header_key(name): (c.name, f) for c in self.columns for name, f in {c.name: 1.0, **c.units}.items()}
        faults = []
        with_units = dict(zip(map(header_key, self.bare_headers), self.headers, strict=True))
        for name, given in self.source.columns.items():
            theirs = with_units.get(header_key(given), given)
            if header_key(name) not in ours:
                hint = suggestion(name, [column.name for column in self.columns], 30)
                faults.append(f"the column map names '{name}', which this table does not take; {hint}")
            elif header_key(theirs) not in keys:
                faults.append(f"it has no column '{theirs}'; {suggestion(theirs, self.headers)}")
            else:
                self.use(ours[header_key(name)][0], keys.index(header_key(theirs)), ours[header_key(name)][1])
        for column in self.columns:
            for key, factor in column.spellings.items():
                if column.name not in self.found and key in keys and keys.index(key) not in self.found.values():
                    self.use(column.name, keys.index(key), factor)
        faults += [
            f"two columns are called '{self.headers[at]}'; remove or rename one"
            for at in self.found.values()
            if keys.count(keys[at]) > 1
        ]
        if faults:
            raise InputError(*(Fault(str(self.source), "header", fault) for fault in faults))

    def _limit_rows(self, count: int, most: int) -> None:
        if count > most:
            raise refusal(self.source, f"it has more than the limit of {most:,} rows; split or filter it")

    def _text_chunks(self, sheet: Sheet) -> Iterator[Table]:
        header_line, header = sheet.head[sheet.header]
        width = len(self.source.header or ()) or max(at + 1 for at, name in enumerate(self.headers) if name)
        pick = itemgetter(*self.found.values(), 0, 0)  # the two spares make it return a tuple
        if any(sum(bool(cell.strip()) for cell in cells) >= max(width, 3) for cells in self.preamble):
            self.source.note(f"line {header_line} is taken as the header, and the lines above it as a title")
        last_line = sheet.head[sheet.header + sheet.units][0]
        if sheet.units:
            self.source.note(f"line {last_line} is taken as the units of the columns")
        rows = []
        lines = []
        overfull = []
        for line, cells in sheet.rows():
            if line <= last_line or not "".join(cells).strip() or cells == header:
                continue
            if _is_comment(cells):
                self._refuse_late_zone(line, cells)
                self.source.note("lines that start with '# ' are taken as comments")
                continue
            if len(cells) < width:
                cells += [""] * (width - len(cells))
            rows.append(pick(cells))
            lines.append(line)
            overfull.append(len(cells) > width and bool("".join(cells[width:]).strip()))
            if len(rows) == CHUNK_ROWS:
                yield self._chunk(rows, lines, overfull)
                rows = []
                lines = []
                overfull = []
        yield self._chunk(rows, lines, overfull)

    def _refuse_late_zone(self, line: int, cells: list[str]) -> None:
        """The rows above have been handed on by now, in another zone."""
        timed = self.found.keys() & {"time", "end_time", "date", "hour", "hour_ending"}
        if line <= CHUNK_ROWS or self.source.timezone or not timed:
            return
        for zone in zones_above([cells], "time"):
            if zone not in zones_above([*self.preamble, *self.comments], "time"):
                mend = f'name the file as {{ path = "...", timezone = "{zone}" }}'
                raise refusal(self.source, f"a comment this far down states the time zone; {mend}", f"line {line}")

    def _chunk(self, rows: list[tuple[str, ...]], lines: list[int], overfull: list[bool]) -> Table:
        cells = {
            name: pc.utf8_trim(pa.array([row[k] for row in rows], pa.string()), " \t\xa0\u200b\ufeff")
            for k, name in enumerate(self.found)
        }
        return Table(self, cells, np.array(lines, dtype=np.int64), np.array(overfull, dtype=bool))

    def _parquet(self) -> "pa.parquet.ParquetFile":
        import pyarrow.parquet as pq

        try:
            return pq.ParquetFile(self.source.path, pre_buffer=False, buffer_size=2**20)
        except (pa.ArrowException, OSError) as error:
            raise refusal(self.source, f"it is not a whole Parquet file ({error}); fetch it again") from None

    @cached_property
    def _parquet_head(self) -> list[list[str]]:
        with self._parquet() as file:
            try:
                batch = next(file.iter_batches(200, use_threads=False), None)
            except (pa.ArrowException, OSError) as error:
                raise refusal(self.source, f"it cannot be read from row 1 on ({error})") from None
        if batch is None:
            return [[] for _ in self.headers]
        return [["" if cell is None else str(cell) for cell in _shown(column)] for column in batch.columns]

    def _parquet_chunks(self, most: int) -> Iterator[Table]:
        first = 1
        with self._parquet() as file:
            self._limit_rows(file.metadata.num_rows, most)
            names = sorted({self.header(name) for name in self.found})
            batches = file.iter_batches(CHUNK_ROWS, columns=names, use_threads=False)
            try:
                for batch in batches if file.metadata.num_rows else [pa.RecordBatch.from_pylist([], file.schema_arrow)]:
                    cells = {name: _plain(batch.column(self.header(name))) for name in self.found}
                    yield Table(self, cells, np.arange(first, first + len(batch)), np.zeros(len(batch), bool))
                    first += len(batch)
            except (pa.ArrowException, OSError) as error:
                raise refusal(self.source, f"it cannot be read from row {first} on ({error})") from None


def _is_comment(cells: list[str]) -> bool:
    return cells[0].startswith("# ") or cells[0] == "#"


def _shown(cells: pa.Array) -> list[object]:
    try:
        return list(cells.cast(pa.string()).to_pylist())
    except pa.ArrowException:  # lists and the like, which hold no time
        return [None] * len(cells)


def _plain(cells: pa.Array) -> pa.Array:
    if pa.types.is_dictionary(cells.type):
        cells = cells.dictionary_decode()
    if pa.types.is_integer(cells.type) or pa.types.is_floating(cells.type) or pa.types.is_timestamp(cells.type):
        return cells
    return pc.utf8_trim_whitespace(cells.cast(pa.string()))
