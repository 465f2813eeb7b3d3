"""Ever more load at one place of a circuit, up to the first limit that it meets."""

from dataclasses import dataclass

import numpy as np

from grids.arrays import Complexes, Flags, Floats, Ints
from grids.headroom import FAR_BEYOND_KW
from grids.unbalanced.probe import Draw, Probe
from grids.unbalanced.solver import TOLERANCE_PU, Solution
from grids.unbalanced.trials import Trial, Trials

NO_SOLUTION = -1
NOT_REACHED = -2
_PRECISION = 3e-3
_LEAST_KW = 1e-5
_FIRST_KW = 5.0
_SCREENING_PU = 1e-7
_BEND = 1.2  # how much steeper a limit may become within one stride
_LONGEST = 1e3  # a stride, over the load so far
_MOST_FLOWS = 400


@dataclass(frozen=True)
class Point:
    kw: float
    excess: Floats  # per limit; infinite if there is no solution
    trial: Trial | None


class Walk:
    """Every load is answered by the controls from where they rest under the base load."""

    def __init__(
        self, trials: Trials, probe: Probe, rest: Trial, ceiling: Floats, legs: Ints, kva_per_kw: complex
    ) -> None:
        self._trials = trials
        self._probe = probe
        self._ceiling = ceiling
        self._legs = legs
        self._kva_per_kw = kva_per_kw
        self._start = Point(0.0, rest.usage - ceiling, rest)
        self._rest = rest.position
        self._known = [(0.0, rest.position.volts)]  # loads, and their voltages while the controls rest
        self.inside = self._start  # all loads up to this one fit
        self._slope = np.zeros(len(ceiling))
        self._excused = np.zeros(len(ceiling), bool)

    def run(self, most_kw: float) -> int:
        """Moves `inside` to the first limit, or to `most_kw`. Returns that limit."""
        first = self.still(_FIRST_KW, _SCREENING_PU)
        if first.trial is not None:
            self._slope = (first.excess - self._start.excess) / first.kw
        return self._go(most_kw)

    def run_past(self, excused: Flags, most_kw: float) -> int:
        """Goes on from `inside` without heeding some limits."""
        self._excused = excused
        return self._go(most_kw)

    def still(self, kw: float, tolerance_pu: float = TOLERANCE_PU) -> Point:
        point = self._point(kw, self._probe.still(self._draw(kw), self._guess(kw), tolerance_pu))
        if point.trial is not None:
            self._known = [*(each for each in self._known if each[0] != kw), (kw, point.trial.position.volts)]
        return point

    def answered(self, kw: float) -> Point:
        return self._point(kw, self._probe.answered(self._draw(kw), self._guess(kw)))

    def _go(self, most_kw: float) -> int:
        beyond: list[Point] = []  # tried but not yet reached, the nearest last
        limit = NO_SOLUTION
        halve = False
        for _ in range(_MOST_FLOWS):
            inside = self.inside
            if inside.kw >= min(most_kw, FAR_BEYOND_KW):
                return NOT_REACHED
            hair = max(_PRECISION * inside.kw, _LEAST_KW)
            if not beyond:
                ahead_kw, limit = self._ahead()
                stride = min(ahead_kw, _LONGEST * max(inside.kw, _FIRST_KW))
                kw = inside.kw + stride
                if stride < hair and inside.kw > 0 and not self._may_move_by(kw):
                    return limit
                beyond.append(self._try(min(max(kw * (1 - _PRECISION / 3), inside.kw + 0.9 * hair), most_kw)))
                continue
            outer = beyond[-1]
            gap = outer.kw - inside.kw
            alike = _same_controls(inside, outer)
            if alike and gap > 0.1 * hair:
                self._slope = (outer.excess - inside.excess) / gap
            excess = np.where(self._excused, -np.inf, outer.excess)
            if excess.max() <= 0 and (alike or gap <= hair or self._is_clear_between(outer)):
                self.inside = beyond.pop()
            elif gap <= hair:
                return NO_SOLUTION if outer.trial is None else int(excess.argmax())
            else:
                ahead_kw, limit = self._ahead()
                if alike and ahead_kw < hair and gap < 0.1 * inside.kw:
                    return limit
                aim_kw = (inside.kw + ahead_kw) * (1 - _PRECISION / 3)
                if halve or not ahead_kw < gap or not (alike or excess.max() > 0):
                    aim_kw = inside.kw + gap / 2
                beyond.append(self._try(max(min(aim_kw, outer.kw - hair / 2), inside.kw + hair / 2)))
                halve = not halve and not (alike and _same_controls(inside, beyond[-1]) and self._is_near(beyond[-1]))
        return limit

    def _ahead(self) -> tuple[float, int]:
        """How many more kW would meet a limit if no control moved, and which."""
        nearness = np.where(self._excused, 0.0, self._slope / np.maximum(-self.inside.excess, 1e-30))
        limit = int(nearness.argmax())
        return (float(1 / nearness[limit]), limit) if nearness[limit] > 0 else (np.inf, NO_SOLUTION)

    def _is_near(self, point: Point) -> bool:
        """Whether false position is closing in, as the limit that it aimed at has given up most of its slack."""
        limit = self._ahead()[1]
        return bool(abs(point.excess[limit]) < 0.3 * abs(self.inside.excess[limit]))

    def _may_move_by(self, kw: float) -> bool:
        """Whether only a flow can tell if the limit just ahead is met before a control acts."""
        return not _same_controls(self._start, self.inside) or self._probe.has_gradual_controls or self._wakes(kw)

    def _is_clear_between(self, outer: Point) -> bool:
        """Wherever the controls moved, no limit can have been passed just before that, or just after."""
        rise = _BEND * self._slope * (outer.kw - self.inside.kw)
        worst = np.maximum(self.inside.excess + rise, outer.excess - rise)
        return bool(worst[~self._excused].max() <= 0)

    def _try(self, kw: float) -> Point:
        """The point at `kw`; or, if a control first acts on the way there, one just before that or just after.

        Moving a control costs several flows. So the load at which one first acts is found without moving it.
        """
        if self._probe.has_gradual_controls or not _same_controls(self._start, self.inside):
            return self.answered(kw)
        if not self._wakes(kw):
            point = self.still(kw)
            if point.trial is None or not self._probe.wakes(point.trial.position.volts):
                return point
        for _ in range(3):
            quiet_kw = self._waking_kw(kw) * (1 - _PRECISION / 3)
            if quiet_kw <= self.inside.kw * (1 + _PRECISION / 2):
                break
            point = self.still(quiet_kw)
            if point.trial is None or not self._probe.wakes(point.trial.position.volts):
                return point
            kw = quiet_kw
        return self.answered(min(kw, max(self.inside.kw * (1 + 0.9 * _PRECISION), quiet_kw + _LEAST_KW)))

    def _waking_kw(self, high: float) -> float:
        """By bisection on estimated voltages."""
        low = self.inside.kw
        while high - low > max(_PRECISION * high, _LEAST_KW) / 6:
            middle = (low + high) / 2
            if self._wakes(middle):
                high = middle
            else:
                low = middle
        return low

    def _wakes(self, kw: float) -> bool:
        return self._probe.wakes(self._guess(kw))

    def _guess(self, kw: float) -> Complexes:
        """The voltages at rest, on the line through the two nearest flows."""
        if len(self._known) < 2:
            return self._rest.volts
        self._known = sorted(self._known, key=lambda each: abs(each[0] - kw))[:6]
        (near_kw, near), (far_kw, far) = self._known[:2]
        step = (far - near) * ((kw - near_kw) / (far_kw - near_kw))
        return np.asarray(near + step)

    def _draw(self, kw: float) -> Draw:
        return Draw(self._legs, kw * self._kva_per_kw)

    def _point(self, kw: float, solution: Solution | None) -> Point:
        trial = self._trials.of(solution)
        return Point(kw, np.full(len(self._ceiling), np.inf) if trial is None else trial.usage - self._ceiling, trial)


def _same_controls(one: Point, other: Point) -> bool:
    if one.trial is None or other.trial is None:
        return False
    return bool(np.abs(one.trial.position.controls - other.trial.position.controls).max(initial=0) < 1e-9)
