"""The hosting-capacity map: each bus's least headroom over the whole load record, as a table and as GeoJSON."""

import json
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from cosim.core.arrays import Floats, Ints
from cosim.core.clock import Clock
from cosim.inputs.case.case import Case
from cosim.inputs.case.load_record import load_record
from cosim.studies.headroom_cost import flow_seconds, has_controls, step_seconds, trial_seconds
from grids.connections import Connections
from grids.headroom import Progress
from grids.least_headroom import least_headroom, least_headroom_work, total_kw
from grids.loads import BaseLoad

MAX_SURVEY_S = 600.0  # for the base load's flows; a record that needs more is thinned
MAX_TRIALS_S = 600.0  # likewise, for trying the results step by step where controls switch
MAX_THOROUGH_S = 120.0  # within this, each such step is searched, and not only tried


@dataclass(frozen=True)
class Least:
    """Per bus."""

    kw: Floats
    limit: np.ndarray
    time: np.ndarray  # by the local clock, as text

    def or_less(self, other: "Least") -> "Least":
        less = other.kw < self.kw
        return Least(*(np.where(less, vars(other)[name], own) for name, own in vars(self).items()))


def least_of_steps(clock: Clock, steps: Ints, kw: Floats, limit: np.ndarray) -> Least:
    """From (step, bus) headroom."""
    row = kw.argmin(axis=0)
    bus = np.arange(kw.shape[1])
    return Least(kw[row, bus], limit[row, bus], _local_times(clock, steps[row]))


class RecordScreen:
    """The steps of a case's load record that the map needs, beyond those in `searched`."""

    def __init__(self, case: Case, searched: Ints) -> None:
        record = load_record(case)
        network = case.system.grid.network
        elements = network.elements
        base = record.base_load
        self._clock = record.clock
        self._ratings = elements.ratings
        distinct = np.sort(np.unique(base.factors, axis=0, return_index=True)[1])
        self._steps = _thinned(base, distinct, int(MAX_SURVEY_S / flow_seconds(elements)))
        self._base = replace(base, factors=base.factors[self._steps])
        is_exhaustive = _is_among(self._base, case.scenario.base_load, searched)
        buses = elements.buses.label
        probes = Connections.unrated(buses, np.arange(len(buses)))
        self._searches = [] if is_exhaustive else network.headroom_searches(probes)
        notes = list(record.notes)
        if len(self._steps) < len(distinct):
            notes.append(f"only {len(self._steps):,} of its {len(distinct):,} different loads were screened")
        self._tried = np.zeros(0, np.int64)
        if self._searches and has_controls(elements):
            self._tried = _even_by_load(self._base, int(MAX_TRIALS_S / trial_seconds(elements)))
            if len(self._tried) < len(distinct):
                share = f"{len(self._tried):,} of its {len(distinct):,} different loads"
                notes.append(f"the controls' answer to every figure was tried at only {share}")
        self._thorough = len(self._tried) * step_seconds(elements) <= MAX_THOROUGH_S
        self.work = least_headroom_work(self._searches, self._base, self._tried)
        self.summary = {
            "start": str(_local_times(record.clock, np.zeros(1, np.int64))[0]),
            "days": record.days,
            "steps": record.clock.steps,
            "step_minutes": record.clock.step_s / 60,
            "screened": not is_exhaustive,
            "notes": notes,
        }

    def lowered(self, least: Least, progress: Progress) -> Least:
        """`least`, except where the record has a tighter step."""
        if not self._searches:
            return least
        found = least_headroom(
            self._searches, self._base, self._ratings, least.kw, self._tried, progress, thorough=self._thorough
        )
        return least.or_less(Least(found.kw, found.limit, _local_times(self._clock, self._steps[found.step])))


def as_geojson(table: pd.DataFrame, degrees: Floats) -> str:
    """A point for each row of the map that has a place. JSON has no infinity, so no limit is null."""
    features = [
        {
            "type": "Feature",
            "geometry": {"type": "Point", "coordinates": point},
            "properties": row | {"bus": str(row["bus"]), "headroom_kw": _finite_or_none(row["headroom_kw"])},
        }
        for row, point in zip(table.to_dict("records"), degrees.round(7).tolist(), strict=True)
        if np.isfinite(point).all()
    ]
    return json.dumps({"type": "FeatureCollection", "features": features}, allow_nan=False) + "\n"


def _finite_or_none(value: float) -> float | None:
    return value if np.isfinite(value) else None


def _local_times(clock: Clock, steps: Ints) -> np.ndarray:
    form = "%Y-%m-%d %H:%M" if clock.step_s % 60 == 0 else "%Y-%m-%d %H:%M:%S"
    return np.asarray(clock.times(steps * clock.step_s).strftime(form), object)


def _is_among(base: BaseLoad, other: BaseLoad, steps: Ints) -> bool:
    """Whether every load of `base` is that of one of these steps of `other`."""
    if len(base.factors) > len(steps):
        return False
    known = {load.round(9).tobytes() for load in other.load_kva(steps)}
    return all(load.round(9).tobytes() in known for load in base.load_kva(slice(None)))


def _thinned(base: BaseLoad, steps: Ints, most: int) -> Ints:
    """Where there are too many: each curve's extremes, the heaviest steps, and an even sample by total load."""
    if len(steps) <= most:
        return steps
    factors = base.factors[steps]
    own = replace(base, factors=factors)
    extremes = [factors.argmax(axis=0), factors.argmin(axis=0)]
    kept = np.concatenate([*extremes, _heaviest_first(own)[: most // 2], _even_by_load(own, most // 2)])
    return np.asarray(steps[np.unique(kept)])


def _even_by_load(base: BaseLoad, most: int) -> Ints:
    """All the steps, or a sample from the heaviest to the lightest."""
    order = _heaviest_first(base)
    return np.asarray(order[np.linspace(0, len(order) - 1, np.clip(most, 2, len(order))).round().astype(np.int64)])


def _heaviest_first(base: BaseLoad) -> Ints:
    return np.argsort(-total_kw(base), kind="stable")
