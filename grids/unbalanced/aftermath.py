"""What moved taps and capacitors will do later, when the stations have stopped and the base load has changed.

A regulator rests anywhere within its band. So a tap that the stations moved may stay where it is for hours, and take a
voltage past its limit at a load that the twin carries well.
"""

from dataclasses import dataclass

import numpy as np

from grids.arrays import Complexes, Floats, Ints
from grids.unbalanced.solver import ROUGH_TOLERANCE_PU, Position
from grids.unbalanced.trials import Trials

_LEAST_CHANGE = 0.04  # of the nominal load, between one load that is tried and the next
_MOST_LOADS = 16
_REMEMBERED = 4000


@dataclass(frozen=True)
class _Change:
    """The controls' answer to a new base load."""

    controls: Floats  # where they come to rest
    broken: tuple[tuple[Ints, Floats], ...]  # before they move and after: the limits passed, and their usage


class Aftermath:
    def __init__(self, trials: Trials) -> None:
        self._trials = trials
        self._ratings = np.ones(trials.elements.ratings)
        self._limit = trials.ceiling(np.full(len(trials.names), -np.inf), self._ratings)
        self._changes: dict[tuple[bytes, int], _Change] = {}

    def turning_points(self, load_kva: Complexes) -> list[Complexes]:
        """Of a (step, load) forecast, a few loads in order: one whenever it has changed enough, and its extremes."""
        nominal = self._trials.elements.loads.net_kva
        total = load_kva.real.sum(axis=1) / (np.abs(nominal.real).sum() or 1.0)
        coarse = total[:: max(len(total) // 24, 1)]
        change = max(_LEAST_CHANGE, 2.0 ** np.ceil(np.log2(np.abs(np.diff(coarse)).sum() / _MOST_LOADS + 1e-9)))
        rung = np.floor(total / change)
        steps = [0]
        for step in (np.flatnonzero(np.diff(rung)) + 1).tolist():
            if abs(total[step] - total[steps[-1]]) > change / 2:
                steps.append(step)
        chosen = np.unique([*steps[1:], total.argmin(), total.argmax()])
        return [self._trials.rounded(load) for load in load_kva[chosen]]

    def excess(self, controls: Floats, twin: Floats, loads: list[Complexes]) -> Floats:
        """Per limit, the most by which the stations would be blamed, from now until the controls match the twin's."""
        excess = np.full(len(self._limit), -np.inf)
        for load in loads:
            if np.array_equal(controls, twin):
                break
            own = self._change(controls, load)
            base = self._change(twin, load)
            for (limits, usage), (base_limits, base_usage) in zip(own.broken, base.broken, strict=True):
                of_twin = self._limit.copy()
                of_twin[base_limits] = base_usage
                ceiling = self._trials.ceiling(of_twin, self._ratings)
                excess[limits] = np.maximum(excess[limits], usage - ceiling[limits])
            controls = own.controls
            twin = base.controls
        return excess

    def _change(self, controls: Floats, load_kva: Complexes) -> _Change:
        key = (controls.tobytes(), hash(load_kva.tobytes()))
        if key not in self._changes:
            if len(self._changes) >= _REMEMBERED:
                self._changes.clear()
            trials = self._trials
            position = Position(controls, trials.initial.volts)
            broken = []
            for acting in (False, True):
                solution = trials.solver.solve(
                    position, load_kva, trials.idle, controls=acting, tolerance_pu=ROUGH_TOLERANCE_PU
                )
                trial = trials.of(solution)
                usage = self._limit if trial is None else trial.usage
                limits = np.flatnonzero(usage > self._limit)
                broken.append((limits, usage[limits]))
                position = position if trial is None else trial.position
            self._changes[key] = _Change(position.controls, tuple(broken))
        return self._changes[key]
