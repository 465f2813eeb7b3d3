"""The two large tables, read a few steps at a time, so that memory does not grow with the run."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from cosim.outputs.validation.books import Books, Unreadable, first_broken, in_order

STRETCH_CELLS = 500_000  # vehicles times steps


class Stretch:
    """Steps `first` to `end`. Arrays are (step, vehicle)."""

    def __init__(self, books: Books, first: int, end: int, carried: "Carried") -> None:
        self.books = books
        self.first = first
        self.end = end
        self.steps = slice(first, end)
        self.carried = carried
        self.totals = carried.totals
        self._columns: dict[str, np.ndarray] = {}

    def rows(self, table: str) -> pa.Table:
        """Every row goes to one stretch, so that none escapes the audits.

        The first and the last also get any rows from outside the run. A null step fails every comparison, so the
        first asks for such rows by name.
        """
        step = pc.field("step")
        within = (step < self.end) if self.end < self.books.steps else pc.scalar(True)
        within = (within & (step >= self.first)) if self.first else (within | step.is_null())
        return pq.read_table(self.books.folder / f"{table}.parquet", filters=within)

    def before(self, name: str, values: np.ndarray, at_start: np.ndarray) -> np.ndarray:
        """`values` as they were a step earlier. Each `name` is asked for once in each stretch."""
        earlier = self.carried.last.get(name, at_start)
        self.carried.last[name] = values[-1].copy()
        return np.vstack([earlier, values[:-1]])

    @cached_property
    def kwh_before(self) -> np.ndarray:
        return self.before("energy_kwh", self.numbers("energy_kwh"), self.books.numbers("inputs/fleet", "start_kwh"))

    @cached_property
    def charger(self) -> np.ndarray:
        """-1 for none."""
        return np.asarray(np.nan_to_num(self.numbers("charger"), nan=-1).astype(np.int32))

    def by_station(self, name: str) -> np.ndarray:
        """(step, station)."""
        if name not in self.carried.stations:
            self.carried.stations[name] = self.books.by_step("stations", "station", name)
        return self.carried.stations[name][self.steps]

    def require(self, holds: np.ndarray, rule: str, where: str | Callable[[int], str]) -> None:
        """As `Books.require`, but each rule is reported once for the whole run."""
        if not holds.all():
            self.carried.places.setdefault(rule, first_broken(self.books, holds, where, self.first))
            self.carried.broken[rule] += int(holds.size - np.count_nonzero(holds))

    def numbers(self, column: str) -> np.ndarray:
        if column not in self._columns:
            self._columns[column] = self._by_step(self._vehicles[column].cast(pa.float64()).to_numpy())
        return self._columns[column]

    def positions(self, column: str) -> np.ndarray:
        """Of a column that is named after its kind of label."""
        if column not in self._columns:
            found = self.books.positions_of(self._vehicles[column], f"vehicles.{column}", column)
            self._columns[column] = self._by_step(found)
        return self._columns[column]

    def _by_step(self, flat: np.ndarray) -> np.ndarray:
        return np.asarray(flat[self._order].reshape(self.end - self.first, -1))

    @cached_property
    def _vehicles(self) -> pa.Table:
        return self.rows("vehicles")

    @cached_property
    def _order(self) -> np.ndarray | slice:
        count = len(self.books.labels("vehicle"))
        vehicle = self.books.positions_of(self._vehicles["vehicle"], "vehicles.vehicle", "vehicle")
        keys = (self._vehicles["step"].to_numpy() - self.first) * count + vehicle
        order = in_order(keys, (self.end - self.first) * count)
        if order is None:
            raise Unreadable("vehicles does not have exactly one row for each step and vehicle")
        return order


class Carried:
    """What passes from one stretch to the next."""

    def __init__(self) -> None:
        self.totals: dict[str, float] = defaultdict(float)
        self.last: dict[str, np.ndarray] = {}  # per vehicle
        self.stations: dict[str, np.ndarray] = {}
        self.places: dict[str, str] = {}  # by rule: where it first broke
        self.broken: Counter[str] = Counter()


def stretches(books: Books) -> Iterator[Stretch]:
    """Once they are all read, the books have the rules that broke in them, and the totals."""
    carried = Carried()
    length = _length(books)
    with books.bar("books", books.steps) as bar:
        for first in range(0, books.steps, length):
            end = min(first + length, books.steps)
            yield Stretch(books, first, end, carried)
            bar.update(end - first)
    books.totals = dict(carried.totals)
    for rule, place in carried.places.items():
        books.report(rule, place, carried.broken[rule])


def _length(books: Books) -> int:
    """In steps. Whole row groups, so that none is read twice."""
    vehicles = max(len(books.labels("vehicle")), 1)
    most = max(STRETCH_CELLS // vehicles, 1)
    layout = pq.read_metadata(books.folder / "vehicles.parquet")
    group = max(layout.row_group(0).num_rows // vehicles, 1) if layout.num_row_groups else 1
    return int(most // group * group or most)
