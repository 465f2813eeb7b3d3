"""A run's tables, boiled down to what a page can show."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import islice

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from cosim.core.arrays import Floats, Ints
from cosim.outputs.reporting.charts import ACTIVITIES, step_times
from cosim.outputs.results.results import Results, read_table

MOST_FRAMES = 144
MOST_TIMES = 720
MOST_VEHICLES = 40
_CELLS_AT_ONCE = 200_000


@dataclass(frozen=True)
class FleetDigest:
    shown: Ints  # the vehicles that get a row of their own
    activity: Ints  # (step, shown vehicle), like `soc`
    soc: Floats
    counts: Floats  # (step, activity)
    mean_soc: Floats
    frames: list[tuple[Ints, Ints]]  # each vehicle's node and activity


class RunData:
    def __init__(self, results: Results) -> None:
        self.results = results
        self.summary = results.summary
        self.steps = int(results.summary["steps"])
        self.unbalanced = "tap_operations" in self.summary
        worst = [entry["worst_step"] for entry in self.summary["violations"][:5]]
        self.frames = np.union1d(np.arange(0, self.steps, -(-self.steps // MOST_FRAMES)), worst).astype(np.int64)
        self.bins = np.arange(0, self.steps, -(-self.steps // MOST_TIMES))  # the first step of each
        self.times = step_times(self.summary, self.bins)
        self.end = step_times(self.summary, np.array([self.steps]))[0]

    def inputs(self, name: str) -> pd.DataFrame:
        return read_table(self.results.path, f"inputs/{name}")

    def by_step(self, table: str, column: str) -> Floats:
        """(step, element)."""
        cells = pq.read_table(self.results.path / f"{table}.parquet", columns=[column])[column]
        return np.asarray(cells.cast(pa.float64()).to_numpy().reshape(self.steps, len(cells) // self.steps))

    def at_steps(self, table: str, column: str, steps: Ints) -> Floats:
        """Some rows of `by_step`, in order of step."""
        parts = []
        for own, values in self._pieces(table, column):
            parts.append(values[np.isin(own, steps)])
            if own[-1] >= steps.max():
                break
        return np.vstack(parts)

    def of_elements(self, table: str, column: str, elements: Ints) -> Floats:
        """Some columns of `by_step`."""
        return np.vstack([values[:, elements] for _, values in self._pieces(table, column)])

    def extremes(self, table: str, column: str) -> tuple[Floats, Floats]:
        """Each element's lowest value, and its highest."""
        lows = []
        highs = []
        for _, values in self._pieces(table, column):
            lows.append(np.fmin.reduce(values))
            highs.append(np.fmax.reduce(values))
        return np.fmin.reduce(lows), np.fmax.reduce(highs)

    def _pieces(self, table: str, column: str) -> Iterator[tuple[Ints, Floats]]:
        """A few steps at a time, with their rows of `by_step`, so that a large table is never held whole."""
        with pq.ParquetFile(self.results.path / f"{table}.parquet") as file:
            width = file.metadata.num_rows // self.steps
            if not width:
                yield np.arange(self.steps), np.empty((self.steps, 0))
                return
            step = 0
            cells = np.empty(0)
            for batch in file.iter_batches(_CELLS_AT_ONCE, columns=[column]):
                cells = np.append(cells, batch[column].cast(pa.float64()).to_numpy(zero_copy_only=False))
                if count := len(cells) // width:
                    yield step + np.arange(count), cells[: count * width].reshape(count, width)
                step += count
                cells = cells[count * width :]

    def first_step(self, table: str) -> pd.DataFrame:
        """Which has the elements in the order of `by_step`."""
        with pq.ParquetFile(self.results.path / f"{table}.parquet") as file:
            width = file.metadata.num_rows // self.steps
            batches = islice(file.iter_batches(max(width, 1)), 1)
            return pa.Table.from_batches(batches, file.schema_arrow).to_pandas()

    @cached_property
    def phases(self) -> pd.DataFrame:
        """In the order of `by_step`. `name` is what a violation calls each, and `at` is its bus's position."""
        phases = self.inputs("phases").astype({"bus": str, "phase": str})
        buses = pd.Index(self.inputs("buses").bus.astype(str))
        return phases.assign(name=phases.bus + "." + phases.phase, at=buses.get_indexer(phases.bus))

    def binned(self, values: np.ndarray, worst: np.ufunc | None = None) -> Floats:
        """Per time shown: the mean over its steps, or the `worst` of them."""
        values = np.asarray(values, float)
        if worst is not None:
            return np.asarray(worst.reduceat(values, self.bins))
        return np.asarray((np.add.reduceat(values, self.bins).T / np.diff(self.bins, append=self.steps)).T)

    @cached_property
    def fleet(self) -> FleetDigest:
        """One pass over the vehicles' table, whose row groups each hold whole steps."""
        battery = self.inputs("fleet").battery_kwh.to_numpy()
        size = len(battery)
        step = 0
        parts = []
        frames = []
        shown = np.unique(np.linspace(0, size - 1, MOST_VEHICLES).round().astype(np.int64))
        nodes = pa.array(self.inputs("nodes").node)
        names = pa.array(list(ACTIVITIES))
        with pq.ParquetFile(self.results.path / "vehicles.parquet", read_dictionary=["activity"]) as file:
            for group in range(file.num_row_groups):
                rows = file.read_row_group(group, ["node", "activity", "energy_kwh"])
                coded = rows["activity"].combine_chunks()
                activity = pc.index_in(coded.dictionary, names).to_numpy()[coded.indices.to_numpy()].reshape(-1, size)
                kwh = rows["energy_kwh"].to_numpy().reshape(-1, size)
                counts = np.column_stack([(activity == kind).sum(axis=1) for kind in range(len(names))])
                parts.append(
                    (activity[:, shown], kwh[:, shown] / battery[shown], counts, kwh.sum(axis=1) / battery.sum())
                )
                for at in self.frames[(self.frames >= step) & (self.frames < step + len(kwh))] - step:
                    frames.append(
                        (pc.index_in(rows["node"].slice(at * size, size), nodes).to_numpy(), activity[at].copy())
                    )
                step += len(kwh)
        activity, soc, counts, mean_soc = map(np.concatenate, zip(*parts, strict=True))
        return FleetDigest(shown, activity, soc, counts, mean_soc, frames)
