"""A run's tables, boiled down to what a page can show."""

from dataclasses import dataclass
from functools import cached_property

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

    def first_step(self, table: str) -> pd.DataFrame:
        """Which has the elements in the order of `by_step`."""
        with pq.ParquetFile(self.results.path / f"{table}.parquet") as file:
            return file.read_row_group(0).slice(0, file.metadata.num_rows // self.steps).to_pandas()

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
