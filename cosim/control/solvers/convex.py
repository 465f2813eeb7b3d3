"""A program in cvxpy, for any solver that it knows. With the grid's cones added, this is the whole MISOCP."""

import warnings
from time import perf_counter
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from cosim.control.solvers.interrupts import in_background
from cosim.control.solvers.model import Coupling, Program, Solution, SolverError
from cosim.control.solvers.threads import threads
from cosim.core.arrays import Floats, Ints

_LONGEST_S = 1e9  # some solvers refuse an infinite time limit


class ConvexSession:
    def __init__(self, program: Program, solver: str, coupling: Coupling | None = None) -> None:
        self.program = program
        self.solver = solver
        self.coupling = coupling
        self._cuts: list[tuple[sparse.csr_array, Floats]] = []

    def add_rows(self, variables: Ints, coefficients: Floats, upper: Floats) -> None:
        count, width = variables.shape
        layout = (coefficients.ravel(), variables.ravel(), np.arange(count + 1) * width)
        self._cuts.append((sparse.csr_array(layout, shape=(count, len(self.program.cost))), upper))

    def solve_relaxed(self, seconds: float, bounds: tuple[Floats, Floats] | None = None) -> Solution:
        return self._solve(seconds, 0.0, bounds, integer=False)

    def solve_integer(
        self, seconds: float, gap: float, bounds: tuple[Floats, Floats] | None = None, start: Floats | None = None
    ) -> Solution:
        return self._solve(seconds, gap, bounds, integer=bool(self.program.integer.any()))

    def _solve(self, seconds: float, gap: float, bounds: tuple[Floats, Floats] | None, *, integer: bool) -> Solution:
        if seconds <= 0:
            return Solution("time_limit", 0.0)
        program = self.program
        lower, upper = bounds or (program.lower, program.upper)
        x = cp.Variable(len(lower), integer=integer and (np.flatnonzero(program.integer),), bounds=[lower, upper])
        problem = cp.Problem(cp.Minimize(program.cost @ x), self._constraints(x))
        started = perf_counter()
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Solution may be inaccurate")  # said of any gap or time limit
                _run(problem, self.solver, _limits(self.solver, seconds, gap))
        except Exception as error:  # each solver has its own; a limit reached with no solution is one too
            spent = perf_counter() - started
            return Solution("time_limit" if spent >= seconds else f"failed: {error}", spent)
        spent = problem.solver_stats.solve_time or perf_counter() - started
        if x.value is None or problem.status not in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE, cp.USER_LIMIT):
            return Solution(problem.status, spent)
        objective = float(problem.value)
        finished, bound = _outcome(self.solver, problem, spent < seconds, gap)
        if not finished and not (integer and self._feasible(x.value)):
            return Solution("time_limit", spent)
        return Solution("optimal" if finished else "time_limit", spent, x.value, objective, bound)

    def _constraints(self, x: Any) -> list[Any]:
        program = self.program
        equal = program.row_lower == program.row_upper
        above = np.isfinite(program.row_lower) & ~equal
        below = np.isfinite(program.row_upper) & ~equal
        constraints = [
            program.matrix[equal] @ x == program.row_upper[equal],
            program.matrix[above] @ x >= program.row_lower[above],
            program.matrix[below] @ x <= program.row_upper[below],
            *(rows @ x <= upper for rows, upper in self._cuts),
        ]
        if self.coupling is not None:
            cones = self.coupling.room.cones([x[step] for step in self.coupling.station_kw])
            if cones is None:
                raise SolverError('this kind of network has no cone program; use controller.method = "cuts"')
            constraints += cones
        return [constraint for constraint in constraints if constraint.size]

    def _feasible(self, values: Floats) -> bool:
        """A solver that was stopped may hand back a point that it never claimed to be a solution."""
        rows = self.program.matrix @ values
        program = self.program
        return bool((rows >= program.row_lower - 1e-4).all() and (rows <= program.row_upper + 1e-4).all())


def _run(problem: Any, solver: str, options: dict[str, Any]) -> None:
    """Ctrl-C ends it. SCIP catches that signal itself, and cvxpy would report it as one more solver error."""
    if solver != "scip":
        in_background(lambda: problem.solve(solver=solver.upper(), **options))
        return
    data, chain, inverse = problem.get_problem_data(cp.SCIP)
    found = chain.solve_via_data(problem, data, solver_opts=options)
    status = found["model"].getStatus()
    if status == "userinterrupt":
        raise KeyboardInterrupt
    if "primal" not in found:
        raise SolverError(status)
    problem.unpack_results(found, chain, inverse)


def _limits(solver: str, seconds: float, gap: float) -> dict[str, Any]:
    """Each solver's own words for a time limit and a gap. One that is not listed runs to its defaults."""
    seconds = min(seconds, _LONGEST_S)
    gap = min(gap, 1.0)
    options: dict[str, dict[str, Any]] = {
        "scip": {"scip_params": {"limits/time": seconds, "limits/gap": gap}},
        "mosek": {
            "mosek_params": {
                "MSK_DPAR_OPTIMIZER_MAX_TIME": seconds,
                "MSK_DPAR_MIO_TOL_REL_GAP": gap,
                "MSK_IPAR_NUM_THREADS": threads(),
            }
        },
        "highs": {"time_limit": seconds, "mip_rel_gap": gap, "threads": threads()},
        "gurobi": {"TimeLimit": seconds, "MIPGap": gap, "Threads": threads()},
        "cplex": {"cplex_params": {"timelimit": seconds, "mip.tolerances.mipgap": gap}},
        "scipy": {"scipy_options": {"method": "highs", "time_limit": seconds, "mip_rel_gap": gap}},
    }
    return options.get(solver, {})


def _outcome(solver: str, problem: Any, in_time: bool, gap: float) -> tuple[bool, float]:
    """Whether the solver finished, and its bound. cvxpy reports SCIP's time limit and gap limit alike."""
    if solver == "scip":
        model = problem.solver_stats.extra_stats["model"]
        return model.getStatus() in ("optimal", "gaplimit"), problem.value - model.getObjVal() + model.getDualbound()
    finished = problem.status == cp.OPTIMAL and in_time
    return finished, problem.value - gap * abs(problem.value) if finished else -np.inf
