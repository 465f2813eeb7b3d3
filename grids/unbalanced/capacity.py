"""The hosting capacity of an OpenDSS circuit: cuts from linearisations, each placed by the exact power flow.

Taps make the set of safe powers neither convex nor even connected. So a cut holds only under the base load and the
taps that it was made for, and it may leave out powers that are safe.
"""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from grids.arrays import Complexes, Floats
from grids.capacity import TOLERANCE, Cut, HostingCapacity
from grids.connections import Connections
from grids.network import Present
from grids.unbalanced.aftermath import Aftermath
from grids.unbalanced.search import Point, crossing, same_controls
from grids.unbalanced.solver import ROUGH_TOLERANCE_PU, TOLERANCE_PU, Position
from grids.unbalanced.trials import Trial, Trials

_PRECISION = 2e-3  # of a power that binds
_PRECISION_AHEAD = 2e-2  # of one that is planned for later
# The multiples of a power that are tried, to see if more fits.
_GROWTH = np.array([1.01, 1.1, 1.2, 1.35, 1.6, 2.0, 3.0, 5.0])
_SLIGHT = 0.03  # of a cut: a station that bears on it less is left to the exact flow
_MOST_KNOWN = 20_000
_NO_POWER_KW = 1e-2


@dataclass
class _Step:
    """One base load, and where the controls stand when the stations add to it."""

    load_kva: Complexes
    start: Position
    idle: Trial  # without the stations
    ceiling: Floats
    key: int  # the same for steps under which the same cuts hold
    precision: float = _PRECISION
    tolerance_pu: float = TOLERANCE_PU
    twin: Trial | None = None  # if the step is the present one
    tried: dict[bytes, tuple[Floats | None, Position | None]] = field(default_factory=dict)
    afterwards: dict[bytes, Floats] = field(default_factory=dict)  # by where the controls have moved to
    cuts: list[Cut] = field(default_factory=list)


class CircuitCapacity(HostingCapacity):
    """Without `present`, each step starts from where the controls come to rest under its base load."""

    def __init__(
        self,
        trials: Trials,
        aftermath: Aftermath,
        load_kva: Complexes,
        stations: Connections,
        rating_factor: Floats,
        present: Present | None,
    ) -> None:
        self._trials = trials
        self._aftermath = aftermath
        self._present = present
        self._credits_controls = True
        self._withdrawn: list[Cut] = []
        station, kva_per_unit = stations.columns()
        self._stations = len(stations.bus)
        self._kva_per_unit = np.eye(self._stations)[station] * kva_per_unit[:, None]  # (column, station)
        self.limit_names = trials.names
        self.limit_region = trials.region
        factors = np.broadcast_to(rating_factor, (len(load_kva), rating_factor.shape[-1]))
        self._steps: list[_Step | None] = []
        alike: dict[int, _Step | None] = {}
        for load, factor in zip(load_kva, factors, strict=True):
            if present is not None and present.binds and not self._steps:
                self._steps.append(self._now(load, factor, present, alone=len(load_kva) == 1))
                continue
            load = load if present is None else trials.rounded(load)
            key = _key(load, factor)
            if key not in alike:
                alike[key] = self._at_rest(load, factor, key)
            self._steps.append(alike[key])
        self._keys = np.array([-1 if step is None else step.key for step in self._steps])
        super().__init__(stations, trials.elements.buses.region[stations.bus], self._keys >= 0)

    def excess(self, steps: np.ndarray, station_kw: Floats) -> Floats:
        found = np.full((len(steps), len(self.limit_names)), np.nan)
        for row, (at, kw) in enumerate(zip(steps, station_kw, strict=True)):
            if (step := self._steps[at]) and (excess := self._point(step, kw, 1.0).excess) is not None:
                found[row] = excess
        return found

    def crossing(self, steps: np.ndarray, station_kw: Floats, rounds: int) -> tuple[Floats, Floats]:
        shares = np.zeros((2, len(steps)))
        for row, (at, kw) in enumerate(zip(steps, station_kw, strict=True)):
            if step := self._steps[at]:
                shares[:, row] = [point.size for point in self._crossing(step, kw)]
        return shares[0], shares[1]

    def fitted(self, station_kw: Floats) -> Floats:
        fitted = np.zeros(station_kw.shape)
        for at, (step, kw) in enumerate(zip(self._steps, station_kw, strict=True)):
            if step is None:
                continue
            for part in self._by_region(kw):
                inside = self._crossing(step, part)[0]
                if step.twin is not None and 0 < inside.size < 1 / _GROWTH[0]:
                    inside = self._furthest(step, self._along(step, part), inside, 1.0)
                fitted[at] += part * inside.size
        return fitted

    def cuts(self, station_kw: Floats) -> list[Cut]:
        found: list[Cut] = []
        for step, kw in zip(self._steps, station_kw, strict=True):
            if step is None:
                continue
            known = [cut for cut in step.cuts if cut.per_kw @ kw > cut.intercept + _NO_POWER_KW / 10]
            if not known:
                known = [cut for part in self._by_region(kw) if (cut := self._cut(step, part))]
            found += [cut for cut in known if not any(cut is other for other in found)]
        return found

    def bounds(self, cut: Cut) -> Floats:
        stands = not any(cut is other for other in self._withdrawn)
        return np.where((self._keys == cut.conditions) & stands, cut.intercept, np.inf)

    def without_help(self) -> "CircuitCapacity":
        self._credits_controls = False
        return self

    def loosen(self, station_kw: Floats) -> bool:
        """They are moved out to the last safe point beyond the plan."""
        step = self._steps[0]
        withdrawn = len(self._withdrawn)
        for kw in self._by_region(station_kw[0]) if step and step.twin else ():
            assert step is not None
            if not any(cut.per_kw @ kw > max(0.999 * cut.intercept, 0) for cut in step.cuts):
                continue
            if (safe_kw := self._beyond(step, kw)) is None:
                continue
            for at, cut in enumerate(step.cuts):
                if cut.per_kw @ safe_kw > cut.intercept:
                    self._withdrawn.append(cut)
                    step.cuts[at] = replace(cut, intercept=float(cut.per_kw @ safe_kw))
        return len(self._withdrawn) > withdrawn

    def _beyond(self, step: _Step, kw: Floats) -> Floats | None:
        """The most that fits in the proportions of `kw`; None if that is hardly more."""
        at = self._along(step, kw)
        size = self._furthest(step, at, at(1.0)).size
        return None if size < _GROWTH[0] else size * (1 - step.precision) * kw

    def _furthest(self, step: _Step, at: Callable[[float], Point], inside: Point, most: float = np.inf) -> Point:
        """The last safe point beyond `inside`. Past a voltage limit there may be more, once a control has moved."""
        has_controls = len(step.start.controls) > 0
        outside = None
        for size in inside.size * _GROWTH[inside.size * _GROWTH < most]:
            point = at(size)
            if point.fits:
                inside = point
                outside = None
                continue
            outside = outside or point
            if not has_controls or point.excess is None or point.excess[self._trials.voltages :].max(initial=0) > 0:
                break
        if outside is None and np.isfinite(most):
            outside = at(most)
        return inside if outside is None else crossing(at, inside, outside, step.precision, 0.0)[0]

    def _now(self, load_kva: Complexes, factor: Floats, present: Present, *, alone: bool) -> _Step | None:
        trials = self._trials
        run = Position.of(present.state)
        twin = Position.of(present.twin_state)
        idle = trials.of(trials.solver.solve(run, load_kva, trials.idle))
        if idle is None:
            return None
        base = idle
        ceiling = trials.ceiling(idle.usage, factor)
        if not np.array_equal(run.controls, twin.controls):
            # Blame is by the twin, whose taps may stand better. Drawing nothing is always allowed.
            base = trials.of(trials.solver.solve(twin, load_kva, trials.idle)) or idle
            by_twin = trials.ceiling(base.usage, factor)
            ceiling = np.where(idle.usage <= by_twin, by_twin, np.maximum(ceiling, idle.usage))
        key = _key(load_kva, factor, run.controls, twin.controls)
        return _Step(load_kva, run, idle, ceiling, key, _PRECISION, TOLERANCE_PU if alone else ROUGH_TOLERANCE_PU, base)

    def _at_rest(self, load_kva: Complexes, factor: Floats, key: int) -> _Step | None:
        idle = self._trials.at_rest(load_kva)
        if idle is None:
            return None
        step = _Step(load_kva, idle.position, idle, self._trials.ceiling(idle.usage, factor), key)
        if self._present is None:
            return step
        return replace(step, precision=_PRECISION_AHEAD, tolerance_pu=ROUGH_TOLERANCE_PU)

    def _by_region(self, kw: Floats) -> list[Floats]:
        """Regions share nothing."""
        return [kw * (self.station_region == region) for region in np.unique(self.station_region[kw != 0])]

    def _point(self, step: _Step, kw: Floats, size: float) -> Point:
        if not kw.any():
            return Point(size, step.idle.usage - step.ceiling, step.idle.position)
        key = kw.tobytes()
        if key not in step.tried:
            if len(step.tried) >= 16:
                del step.tried[next(iter(step.tried))]
            step.tried[key] = self._try(step, kw)
        return Point(size, *step.tried[key])

    def _try(self, step: _Step, kw: Floats) -> tuple[Floats | None, Position | None]:
        trials = self._trials
        kva = kw @ self._kva_per_unit
        trial = trials.of(trials.solver.solve(step.start, step.load_kva, kva, tolerance_pu=step.tolerance_pu))
        if trial is None:
            return None, None
        excess = trial.usage - step.ceiling
        has_moved = not np.array_equal(trial.position.controls, step.idle.position.controls)
        if has_moved and not self._credits_controls:
            held = trials.of(trials.solver.solve(step.idle.position, step.load_kva, kva, controls=False))
            if held is None:
                return None, None
            if (held.usage - step.ceiling).max() >= excess.max():
                return held.usage - step.ceiling, held.position
        if step.twin is not None and has_moved and Point(1.0, excess, None).fits:
            excess = np.maximum(excess, self._afterwards(step, step.twin, trial.position))
        return excess, trial.position

    def _afterwards(self, step: _Step, twin: Trial, moved: Position) -> Floats:
        """A tap does not go all the way back, so the limits must also hold once the stations have stopped.

        Only what they pass counts, as nothing here changes smoothly with the stations' power.
        """
        key = moved.controls.tobytes()
        if key not in step.afterwards:
            trials = self._trials
            stopped = trials.solver.solve(moved, step.load_kva, trials.idle, tolerance_pu=step.tolerance_pu)
            after = trials.of(stopped) or step.idle
            excess = after.usage - step.ceiling
            if not np.array_equal(after.position.controls, step.idle.position.controls) and excess.max() <= TOLERANCE:
                later, anyway = (
                    self._aftermath.excess(each.position.controls, twin.position.controls, self._later_loads)
                    for each in (after, step.idle)
                )
                excess = later - np.maximum(anyway, 0)
            step.afterwards[key] = np.where(excess > TOLERANCE, excess, -np.inf)
        return step.afterwards[key]

    @cached_property
    def _later_loads(self) -> list[Complexes]:
        assert self._present is not None
        expected = self._present.expected_kva
        return [] if expected is None else self._aftermath.turning_points(expected())

    def _along(self, step: _Step, kw: Floats) -> Callable[[float], Point]:
        return lambda size: self._point(step, size * kw, size)

    def _crossing(self, step: _Step, kw: Floats) -> tuple[Point, Point]:
        at = self._along(step, kw)
        whole = at(1.0)
        if whole.fits:
            return whole, whole
        if not (start := at(0.0)).fits:
            return start, start
        return crossing(at, start, whole, step.precision, _NO_POWER_KW / np.abs(kw).sum())

    def _cut(self, step: _Step, kw: Floats) -> Cut | None:
        """Through the last safe point on the way to `kw`. Each further cut lies deeper, so that the search ends."""
        if np.abs(kw).sum() < _NO_POWER_KW:
            return None
        known_to_fit = self._trials.known_to_fit
        entry = (step.key, kw.round(3).tobytes())
        if step.precision == _PRECISION_AHEAD and entry in known_to_fit:
            return None
        inside, outside = self._crossing(step, kw)
        if inside.size == 1:
            if len(known_to_fit) >= _MOST_KNOWN:
                known_to_fit.clear()
            known_to_fit.add(entry)
            return None
        assert inside.excess is not None
        if outside.excess is None:  # voltage collapse, which the lowest voltage foretells
            limit = int(np.argmax(inside.excess[: self._trials.voltages // 2]))
        else:
            limit = int(np.argmax(outside.excess))
        per_kw = self._slope(step, inside, inside.size * kw, limit) * (self.station_region == self.limit_region[limit])
        if not same_controls(inside, outside) or per_kw @ kw <= 0:
            # A control gives way here, and not the limit itself. Whoever moves that quantity most is nearest to it.
            per_kw = np.abs(per_kw) * (1.0 if kw[: self._stations].sum() > 0 else -1.0)
        per_kw /= np.abs(per_kw).max() or 1.0
        is_slight = np.abs(per_kw) < _SLIGHT
        if self._present is not None and np.abs(per_kw * kw) @ is_slight < _SLIGHT * per_kw @ kw:
            per_kw[is_slight] = 0  # or a plan would put off one station's charging to win another a few kW
        kept = inside.size * (1 - min(step.precision * 2.0 ** (len(step.cuts) / 4 - 1), 0.5))
        if (1 - kept) * per_kw @ kw < 1e-3 * _NO_POWER_KW or per_kw @ kw < 0.05 * np.abs(per_kw) @ np.abs(kw):
            per_kw = np.sign(kw)
        step.cuts.append(Cut(limit, per_kw, float(kept * per_kw @ kw), conditions=step.key))
        return step.cuts[-1]

    def _slope(self, step: _Step, point: Point, kw: Floats, limit: int) -> Floats:
        """How one limit's usage rises with each station's kW, while the controls stand still."""
        assert point.position is not None
        trials = self._trials
        more_kw = max(0.05 * np.abs(kw).max(), 1.0) * (-1.0 if kw[: self._stations].sum() > 0 else 1.0)
        usage = []
        for tried in (kw, *(kw + more_kw * np.eye(len(kw)))):
            solution = trials.solver.solve(point.position, step.load_kva, tried @ self._kva_per_unit, controls=False)
            trial = trials.of(solution)
            usage.append(np.nan if trial is None else trial.usage[limit])
        return np.asarray(np.nan_to_num((np.array(usage[1:]) - usage[0]) / more_kw))


def _key(*conditions: np.ndarray) -> int:
    return int.from_bytes(hashlib.blake2b(b"".join(map(np.ndarray.tobytes, conditions)), digest_size=7).digest())
