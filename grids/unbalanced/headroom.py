"""How much more load one bus of a circuit can take, and which limit stops it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from grids.arrays import Complexes, Floats, Ints
from grids.network import COLLAPSE, FAR_BEYOND_KW, UNLIMITED
from grids.unbalanced.probe import Probe
from grids.unbalanced.search import Point, crossing, same_controls
from grids.unbalanced.solver import Position
from grids.unbalanced.trials import Trial, Trials

_PRECISION = 3e-3
_LEAST_KW = 1e-3
_FIRST_KW = 5.0
_MOST_STRIDES = 60


def headroom(
    trials: Trials, load_kva: Complexes, rating_factor: Floats, legs: Sequence[Ints], kva_per_kw: Complexes
) -> tuple[Floats, np.ndarray]:
    """(step, probe): the kW that each probe could take across its `legs`, and the limit's name.

    The controls first settle under the base load, and then answer the probe.
    """
    kw = np.zeros((len(load_kva), len(legs)))
    limit = np.full(kw.shape, COLLAPSE, object)
    probe = Probe(trials.solver)
    first_alike: dict[bytes, int] = {}
    for step, (load, factor) in enumerate(zip(load_kva, rating_factor, strict=True)):
        if (first := first_alike.setdefault(load.tobytes() + factor.tobytes(), step)) < step:
            kw[step] = kw[first]
            limit[step] = limit[first]
        elif idle := trials.at_rest(load):
            ceiling = trials.ceiling(idle.usage, factor)
            for at, across in enumerate(legs):
                line = _Line(trials, probe, load, idle, ceiling, across, kva_per_kw[at])
                kw[step, at], limit[step, at] = line.walk()
    return kw, limit


@dataclass
class _Line:
    """Ever more load at one place."""

    trials: Trials
    probe: Probe
    load_kva: Complexes
    idle: Trial
    ceiling: Floats
    legs: Ints
    kva_per_kw: complex
    volts_per_kw: Complexes | float = 0.0  # for a good first guess

    def walk(self) -> tuple[float, str]:
        """Each stride ends where a limit would be met if no control moved, so no dip before a tap is stepped over."""
        inside = Point(0.0, self.idle.usage - self.ceiling, self.idle.position)
        first = self.at(_FIRST_KW, controls=False)
        if first.excess is None:
            return self._narrowed(inside, first)
        slope = (first.excess + self.ceiling - self.idle.usage) / first.size
        for _ in range(_MOST_STRIDES):
            assert inside.excess is not None
            with np.errstate(divide="ignore", invalid="ignore"):
                ahead = np.where(slope > 0, np.maximum(-inside.excess, 0) / slope, np.inf)
            stride = min(float(ahead.min()), 1e3 * max(inside.size, _FIRST_KW))
            if inside.size >= FAR_BEYOND_KW:
                return np.inf, UNLIMITED
            point = self.at(inside.size + max(stride * (1 - _PRECISION / 3), _PRECISION * inside.size, _LEAST_KW))
            if not point.fits:
                return self._narrowed(inside, point)
            assert point.excess is not None
            if same_controls(inside, point):
                slope = (point.excess - inside.excess) / (point.size - inside.size)
            inside = point
        return inside.size, str(self.trials.names[ahead.argmin()])

    def at(self, kw: float, *, controls: bool = True) -> Point:
        rest = self.idle.position
        start = Position(rest.controls, rest.volts + kw * self.volts_per_kw)
        solution = self.probe.solve(start, self.load_kva, self.legs, kw * self.kva_per_kw, controls=controls)
        trial = self.trials.of(solution)
        if trial is None:
            return Point(kw, None, None)
        if trial.position.controls is rest.controls:
            self.volts_per_kw = (trial.position.volts - rest.volts) / kw
        return Point(kw, trial.usage - self.ceiling, trial.position)

    def _narrowed(self, inside: Point, outside: Point) -> tuple[float, str]:
        inside, outside = crossing(self.at, inside, outside, _PRECISION, _LEAST_KW)
        return inside.size, COLLAPSE if outside.excess is None else str(self.trials.names[outside.excess.argmax()])
