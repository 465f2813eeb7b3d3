"""A results folder as arrays, and the list of what does not add up in it."""

import sys
import tomllib
from collections.abc import Callable
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

MODEL = "inputs/network.dss"
_OWNERS = {
    "vehicle": "inputs/fleet",
    "node": "inputs/nodes",
    "station": "inputs/stations",
    "branch": "inputs/branches",
    "request": "requests",
}


class Unreadable(Exception):
    """A table is too damaged for an audit to go on."""


class Books:
    def __init__(self, folder: Path, summary: dict[str, Any], progress: bool = False) -> None:
        self.progress = progress
        self.folder = folder
        self.summary = summary
        self.settings = tomllib.loads((folder / "case.toml").read_text("utf-8-sig"))
        self.steps: int = self.settings["time"]["steps"]
        self.step_s = float(round(60 * self.settings["time"]["step_minutes"]))
        self.hours = self.step_s / 3600
        self.is_opendss = MODEL in summary.get("files", ()) or (folder / MODEL).exists()
        self.knows_support = "reactive" in self.settings.get("stations", {})  # earlier releases lack those books
        self.from_outside: list[str] = summary.get("from_outside", [])  # what another simulator set
        self.mismatches: list[str] = []
        self.totals: dict[str, float] = {}  # over the table of vehicles, once its stretches are read
        self.labels = cache(self._labels)
        self.input = cache(lambda table: self.frame(f"inputs/{table}"))  # for a table that is asked for again and again
        self._order = cache(self._row_order)

    @cached_property
    def charger_station(self) -> np.ndarray:
        return self.positions("inputs/chargers", "station", "station")

    @cached_property
    def station_node(self) -> np.ndarray:
        return self.positions("inputs/stations", "node", "node")

    @cached_property
    def price_per_kwh(self) -> np.ndarray:
        """Per step."""
        return self.numbers("steps", "price_per_kwh")

    def bar(self, name: str, steps: int) -> Any:
        """A progress bar, once the work has taken a while: on a terminal, or anywhere if it was asked for."""
        from tqdm import tqdm

        interval = 0.1 if sys.stderr.isatty() else 10.0  # a log needs few updates
        hidden = False if self.progress else None
        return tqdm(total=steps, desc=name, unit="step", delay=2, mininterval=interval, disable=hidden)

    def frame(self, table: str) -> pd.DataFrame:
        return pq.read_table(self.folder / f"{table}.parquet").to_pandas()

    def named(self, table: str, *labels: str) -> pd.DataFrame:
        """With these columns as text, since labels that are all numbers are stored as numbers."""
        return self.frame(table).astype(dict.fromkeys(labels, str))

    def cells(self, table: str, column: str) -> pa.ChunkedArray:
        return pq.read_table(self.folder / f"{table}.parquet", columns=[column])[column]

    def numbers(self, table: str, column: str) -> np.ndarray:
        return np.asarray(self.cells(table, column).cast(pa.float64()).to_numpy())

    def positions(self, table: str, column: str, kind: str) -> np.ndarray:
        """Each label's place among the case's own; -1 for a null."""
        return self.positions_of(self.cells(table, column), f"{table}.{column}", kind)

    def positions_of(self, cells: pa.ChunkedArray, name: str, kind: str) -> np.ndarray:
        known = self.labels(kind)
        found = pc.index_in(cells.cast(known.type), value_set=known)
        if found.null_count > cells.null_count:
            raise Unreadable(f"{name} names a {kind} that is not in the case")
        return np.asarray(found.fill_null(-1).to_numpy(), dtype=np.int64)

    def by_step(self, table: str, kind: str, values: str | np.ndarray) -> np.ndarray:
        """A column of a table that has one row for each step and each `kind`, as (step, kind)."""
        flat = self.numbers(table, values) if isinstance(values, str) else values
        return np.asarray(flat[self._order(table, kind)].reshape(self.steps, len(self.labels(kind))))

    def factors(self, kind: str, width: int) -> np.ndarray:
        """(step, target): the product of the factors of the events of one kind, with 0 for an outage."""
        events = self.input("events")
        factors = np.ones((self.steps, width))
        for event in events[events.kind == kind].itertuples():
            factors[event.first_step : event.end_step, event.target] *= event.factor * (kind == "derating")
        return factors

    def branch_ends(self) -> list[frozenset[str]]:
        """Per branch, the labels of its two buses."""
        columns = ["from_bus", "to_bus"]
        first = pd.read_parquet(self.folder / "branches.parquet", columns=columns, filters=[("step", "==", 0)])
        return [frozenset(map(str, ends)) for ends in zip(first.from_bus, first.to_bus, strict=True)]

    def ends(self, *buses: str | None) -> frozenset[str | None]:
        """Buses that a setting names, as the tables spell them. Letter case does not count in an OpenDSS model."""
        return frozenset(bus.lower() if bus and self.is_opendss else bus for bus in buses)

    def name(self, kind: str, position: int) -> str:
        return f"{kind} {self.labels(kind)[int(position)]}"

    def require(self, holds: np.ndarray, rule: str, where: str | Callable[[int], str]) -> None:
        """`where` is the kind of thing along the last axis, or names a flat position."""
        if not holds.all():
            self.report(rule, first_broken(self, holds, where), int(holds.size - np.count_nonzero(holds)))

    def report(self, rule: str, place: str, count: int) -> None:
        self.mismatches.append(f"{rule}: {place}" + (f", and {count - 1:,} more" if count > 1 else ""))

    def figure(self, key: str, value: float) -> None:
        """Hold a figure in the summary, by its dotted key, against the value worked out here."""
        stated: Any = self.summary
        for part in key.split("."):
            stated = stated.get(part, "missing") if isinstance(stated, dict) else "missing"
        stated = np.nan if stated is None else stated
        if not isinstance(stated, int | float) or not close(np.array(stated), np.array(value), 1e-6):
            self.mismatches.append(f"the summary's {key} is {stated}, but the tables give {value:.9g}")

    def _labels(self, kind: str) -> pa.Array:
        if kind == "activity":
            return pa.array(["carrying", "rebalancing", "charging", "queuing", "idle"])
        if kind == "bus":
            return pc.unique(self.cells("buses", "bus"))
        if kind == "phase":
            return pc.unique(self.cells("inputs/phases", "phase"))
        labels = self.cells(_OWNERS[kind], kind).combine_chunks()
        if len(pc.unique(labels)) < len(labels):
            raise Unreadable(f"{_OWNERS[kind]} has a {kind} twice")
        return labels

    def _row_order(self, table: str, kind: str) -> np.ndarray | slice:
        count = len(self.labels(kind))
        keys = self.cells(table, "step").to_numpy() * count + self.positions(table, kind, kind)
        order = in_order(keys, self.steps * count)
        if order is None:
            raise Unreadable(f"{table} does not have exactly one row for each step and {kind}")
        return order


def in_order(keys: np.ndarray, count: int) -> np.ndarray | slice | None:
    """What sorts the keys, if they are 0 to `count` - 1, each once."""
    if len(keys) != count:
        return None
    if (keys == np.arange(count)).all():
        return slice(None)
    order = np.argsort(keys)
    return order if (keys[order] == np.arange(count)).all() else None


def first_broken(books: Books, holds: np.ndarray, where: str | Callable[[int], str], first_step: int = 0) -> str:
    first = np.unravel_index(np.argmin(holds), holds.shape)
    place = books.name(where, int(first[-1])) if isinstance(where, str) else where(int(first[-1]))
    return place + (f" at step {first_step + first[0]}" if holds.ndim == 2 else "")


def close(first: np.ndarray, second: np.ndarray, tolerance: float) -> np.ndarray:
    """Equal within an absolute tolerance and a ten-millionth, or both null."""
    return np.asarray(np.isclose(first, second, rtol=1e-7, atol=tolerance, equal_nan=True))
