"""Solve a window by the method that the case asks for."""

from dataclasses import replace
from time import perf_counter

import numpy as np

from cosim.control.interface import Solve
from cosim.control.rolling.settings import RollingSettings
from cosim.control.solvers.choice import open_session
from cosim.control.solvers.model import Coupling, Program, Session, Solution
from cosim.control.solvers.outer import CutPool, solve_with_cuts
from cosim.core.arrays import Floats

_LOOSENINGS = 2


def solve_exactly(
    program: Program,
    coupling: Coupling | None,
    pool: CutPool,
    settings: RollingSettings,
    solver: str,
    seconds: float,
    *,
    branch: bool,
) -> tuple[Solution, Session | None]:
    """Also returns the HiGHS session that solved it, if one did. Without `branch`, cuts stop at a rounded plan."""
    if settings.method == "monolithic" and coupling is None:
        return open_session(program, solver).solve_integer(seconds, settings.gap), None
    if settings.method == "monolithic":
        from cosim.control.solvers.convex import ConvexSession

        return ConvexSession(program, solver, coupling).solve_integer(seconds, settings.gap), None
    deadline = perf_counter() + seconds
    session = open_session(program, solver)
    solution = solve_with_cuts(session, program, coupling, pool, seconds, settings.gap, branch=branch)
    for _ in range(_LOOSENINGS):
        if (
            coupling is None
            or solution.values is None
            or not coupling.room.loosen(solution.values[coupling.station_kw])
        ):
            break
        session = open_session(program, solver)
        again = solve_with_cuts(
            session, program, coupling, pool, deadline - perf_counter(), settings.gap, branch=branch
        )
        better = again if again.values is not None and again.objective < solution.objective else solution
        solution = replace(better, seconds=solution.seconds + again.seconds)
        if better is not again:  # and the session's cuts may now leave the kept plan out
            return solution, None
    return solution, session if solver == "highs" else None


def described(solver: str, solution: Solution, detail: str) -> Solve:
    """A window's objective is in money, and so is its absolute gap."""
    return Solve(
        solver, solution.status, solution.objective, solution.gap, solution.seconds, detail, solution.absolute_gap
    )


def marginal_costs(
    program: Program, coupling: Coupling | None, solution: Solution, session: Session | None
) -> Floats | None:
    """Each row's dual with every vehicle's choice fixed; None for a controller that does not see the grid."""
    if coupling is None or solution.values is None:
        return None
    session = session or open_session(program, "highs")
    bounds = program.integers_fixed_at(solution.values)
    return solve_with_cuts(session, program, coupling, CutPool(), np.inf, 0.0, bounds).duals
