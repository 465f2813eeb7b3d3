"""Solve a program under the grid's limits by outer approximation.

Seen from the station powers, the relaxed DistFlow constraints are a convex set. So: solve the linear
program, ask the grid for a cut at each step that it cannot carry, and repeat. Integers are asked for only
when the answer is fractional.
"""

from dataclasses import dataclass, field, replace
from time import perf_counter

import numpy as np

from cosim.control.solvers.model import Coupling, Program, Session, Solution
from cosim.core.arrays import Floats
from grids.capacity import Cut

_WHOLE = 1e-6
_LARGE_ROWS = 3_000
_SPARE_ROUNDS = 20  # of a dive, beyond one for each fraction that it starts with
_POOL_SIZE = 24  # per feeder
_LOCAL_POOL_SIZE = 400


@dataclass
class CutPool:
    """The cuts that later windows start with.

    Tangents hold under any base load, and the latest that bound a solution are kept. Cuts that hold only under their
    own conditions are dear to find, so all are kept for as long as those conditions are in the plan.
    """

    saved_state = ("cuts",)

    cuts: list[Cut] = field(default_factory=list)


def solve_with_cuts(
    session: Session,
    program: Program,
    coupling: Coupling | None,
    pool: CutPool,
    seconds: float,
    gap: float,
    bounds: tuple[Floats, Floats] | None = None,
    *,
    branch: bool = True,
) -> Solution:
    """Any values returned pass the AC power flow at every step. `bounds` are for a program without integers."""
    cuts = GridCuts(session, coupling, pool)
    search = _Search(session, program, cuts, perf_counter() + seconds)
    best = search.run(gap, bounds, branch=branch)
    if best.values is not None:
        cuts.keep(best.values)
    return replace(best, seconds=search.solver_seconds)


class GridCuts:
    """The grid's cuts in one session, from those of the `pool` on."""

    def __init__(self, session: Session, coupling: Coupling | None, pool: CutPool) -> None:
        self.session = session
        self.coupling = coupling
        self.pool = pool
        self.cuts: list[tuple[Cut, Floats]] = []  # with its bound at each step
        self._add(pool.cuts)

    def cut_off(self, values: Floats) -> bool:
        """Whether the grid cannot carry these values. If so, it adds cuts that leave them out."""
        cuts = self.coupling.room.cuts(values[self.coupling.station_kw]) if self.coupling else []
        self._add(cuts)
        return bool(cuts)

    def keep(self, values: Floats) -> None:
        """Leave in the pool what later windows should start with."""
        if self.coupling is None:
            return
        power = values[self.coupling.station_kw]
        binding = [cut for cut, bound in self.cuts if (power @ cut.per_kw >= bound * (1 - 1e-6)).any()]
        tangents = [cut for cut in binding if cut.conditions is None]
        local = [cut for cut, bounds in self.cuts if cut.conditions is not None and np.isfinite(bounds).any()]
        self.pool.cuts = tangents[-_POOL_SIZE * self.coupling.room.regions :] + local[-_LOCAL_POOL_SIZE:]

    def _add(self, cuts: list[Cut]) -> None:
        """Each cut goes in at every step, scaled to kW."""
        if self.coupling is None or not cuts:
            return
        room = self.coupling.room
        variables = self.coupling.station_kw
        bounds = np.array([room.bounds(cut) for cut in cuts])
        self.cuts += zip(cuts, bounds, strict=True)
        per_kw = np.array([cut.per_kw for cut in cuts])
        scale = np.abs(per_kw).max(axis=1)
        cut, step = np.nonzero(np.isfinite(bounds))
        self.session.add_rows(variables[step], per_kw[cut] / scale[cut, None], bounds[cut, step] / scale[cut])


class _Search:
    def __init__(self, session: Session, program: Program, cuts: GridCuts, deadline: float) -> None:
        self.session = session
        self.program = program
        self.cuts = cuts
        self.deadline = deadline
        self.solver_seconds = 0.0

    def run(self, gap: float, bounds: tuple[Floats, Floats] | None, *, branch: bool) -> Solution:
        root = self._relaxed(bounds)
        if root.values is None or not self._fractional(root.values).any():
            return root
        best = replace(self._dive(root.values), bound=root.objective)
        if not branch and best.values is not None and best.gap > gap:
            return replace(best, status="feasible")
        while not best.gap <= gap:
            found = self._timed(self.session.solve_integer(self._left(), min(gap, 1.0), start=best.values))
            bound = max(best.bound, found.bound)
            status = found.status
            refused = found.values is not None and self.cuts.cut_off(found.values)
            if refused and found.values is not None:
                found = self._relaxed(self.program.integers_fixed_at(found.values))
            best = replace(found if found.objective < best.objective else best, bound=bound)
            if status != "optimal":
                return replace(best, status=status if best.values is None else "time_limit")
            if not refused:
                break
        return replace(best, status="optimal")

    def _relaxed(self, bounds: tuple[Floats, Floats] | None = None) -> Solution:
        """The linear program's optimum over what the grid can carry."""
        while True:
            solution = self._timed(self.session.solve_relaxed(self._left(), bounds))
            if solution.values is None or not self.cuts.cut_off(solution.values):
                return solution

    def _dive(self, values: Floats) -> Solution:
        """A whole-number plan near the relaxed one: round up the largest fraction, solve again, and repeat.

        In a large fleet, each rounding can pass its fraction on to the next vehicle, through all of them. So a dive
        that drags on in a large program also keeps every choice that is whole by then.
        """
        program = self.program
        lower = program.lower.copy()
        is_large = len(program.row_lower) > _LARGE_ROWS
        rounds_left = self._fractional(values).sum() + _SPARE_ROUNDS
        # A solver may leave a value just outside its bounds, where rounding would never move it.
        while (fractional := self._fractional(values.clip(lower, program.upper))).any():
            chosen = np.argmax(np.where(fractional, values % 1, 0))
            lower[chosen] = np.ceil(values[chosen])
            rounds_left -= 1
            if is_large and rounds_left < 0:
                kept = np.where(program.integer & ~fractional, np.maximum(values.round(), lower), lower)
                if (found := self._at_least(kept).values) is not None:
                    lower = kept
                    values = found
                    continue
            solution = self._at_least(lower)
            if solution.values is None:
                return solution
            values = solution.values
        return self._relaxed(program.integers_fixed_at(values))

    def _at_least(self, lower: Floats) -> Solution:
        return self._timed(self.session.solve_relaxed(self._left(), (lower, self.program.upper)))

    def _fractional(self, values: Floats) -> np.ndarray:
        return np.asarray(self.program.integer & (np.abs(values - np.round(values)) > _WHOLE))

    def _left(self) -> float:
        return self.deadline - perf_counter()

    def _timed(self, solution: Solution) -> Solution:
        self.solver_seconds += solution.seconds
        return solution
