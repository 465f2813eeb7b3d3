"""A program in HiGHS."""

from dataclasses import replace
from functools import cache
from time import perf_counter
from typing import Any

import highspy
import numpy as np

from cosim.control.solvers import interrupts
from cosim.control.solvers.model import Program, Solution
from cosim.control.solvers.threads import threads
from cosim.core.arrays import Floats, Ints

_STATUS = {highspy.HighsModelStatus.kOptimal: "optimal", highspy.HighsModelStatus.kTimeLimit: "time_limit"}
_NUMERICAL_TROUBLE = ("unknown", "solve error", "not set")
_QUICK_ROWS = 3_000  # a linear program of up to this many is solved too soon for Ctrl-C to need an answer
_INTERRUPTS = (
    highspy.cb.HighsCallbackType.kCallbackSimplexInterrupt,
    highspy.cb.HighsCallbackType.kCallbackIpmInterrupt,
    highspy.cb.HighsCallbackType.kCallbackMipInterrupt,
)


class HighsSession:
    """The relaxation stays in one solver, so that each solve starts from the last basis."""

    def __init__(self, program: Program, *, interior: bool = False, presolve: bool = False) -> None:
        """The first solve may use the `interior` point method, which suits flows of counts, or `presolve`."""
        self.program = program
        self._interior = interior
        self._presolve = presolve or interior
        self._relaxed = _solver()
        self._held = (program.lower, program.upper)  # the bounds that the relaxation has now
        matrix = program.matrix
        self._relaxed.passModel(
            matrix.shape[1],
            matrix.shape[0],
            matrix.nnz,
            int(highspy.MatrixFormat.kRowwise),
            int(highspy.ObjSense.kMinimize),
            0.0,
            program.cost,
            program.lower,
            program.upper,
            program.row_lower,
            program.row_upper,
            matrix.indptr,
            matrix.indices,
            matrix.data,
            np.zeros(matrix.shape[1], np.int32),
        )

    def add_rows(self, variables: Ints, coefficients: Floats, upper: Floats) -> None:
        count = len(variables)
        used = coefficients != 0
        starts = np.append(0, used.sum(axis=1).cumsum()[:-1])
        self._relaxed.addRows(
            count, np.full(count, -np.inf), upper, int(used.sum()), starts, variables[used], coefficients[used]
        )

    def set_costs(self, variables: Ints, cost: Floats) -> None:
        self._relaxed.changeColsCost(len(variables), variables, cost)

    def solve_relaxed(self, seconds: float, bounds: tuple[Floats, Floats] | None = None) -> Solution:
        self._held = self._bound(self._relaxed, bounds)
        self._relaxed.setOptionValue("presolve", "on" if self._presolve else "off")
        self._relaxed.setOptionValue("solver", "ipm" if self._interior else "simplex")
        solution = _run(self._relaxed, seconds, integer=False)
        interior = self._interior
        self._interior = self._presolve = False
        if interior and solution.status not in ("optimal", "time_limit"):  # the simplex method has the last word
            again = self.solve_relaxed(seconds - solution.seconds, bounds)
            return replace(again, seconds=again.seconds + solution.seconds)
        if solution.status in _NUMERICAL_TROUBLE:  # start afresh, with presolve
            self._relaxed.clearSolver()
            self._relaxed.setOptionValue("presolve", "on")
            again = _run(self._relaxed, seconds - solution.seconds, integer=False)
            return replace(again, seconds=again.seconds + solution.seconds)
        return solution

    def solve_integer(
        self, seconds: float, gap: float, bounds: tuple[Floats, Floats] | None = None, start: Floats | None = None
    ) -> Solution:
        solver = _solver()
        solver.passModel(self._relaxed.getLp())
        self._bound(solver, bounds)
        columns = np.arange(len(self.program.cost), dtype=np.int32)
        solver.changeColsIntegrality(len(columns), columns, self.program.integer.astype(np.uint8))
        solver.setOptionValue("mip_rel_gap", gap)
        if start is not None:
            solver.setSolution(len(start), columns, start)
        return _run(solver, seconds, integer=True)

    def _bound(self, solver: highspy.Highs, bounds: tuple[Floats, Floats] | None) -> tuple[Floats, Floats]:
        """Passes on only those that differ from the relaxation's present ones. Returns a copy of them all."""
        lower, upper = bounds or (self.program.lower, self.program.upper)
        changed = np.flatnonzero((lower != self._held[0]) | (upper != self._held[1]))
        if len(changed):
            solver.changeColsBounds(len(changed), changed, lower[changed], upper[changed])
        return lower.copy(), upper.copy()


@cache
def _threads() -> int:
    """HiGHS keeps one pool of threads, and refuses to run with a number other than that pool's."""
    if threads():
        highspy.Highs.resetGlobalScheduler(True)
    return threads()


def _solver() -> highspy.Highs:
    solver = highspy.Highs()
    solver.setOptionValue("output_flag", False)
    solver.setOptionValue("threads", _threads())
    return solver


def _run_until_interrupted(solver: highspy.Highs) -> None:
    with interrupts.deferred() as pressed:

        def ask(_kind: object, _message: object, _progress: object, answer: Any, _own: object) -> None:
            if pressed.is_set():
                answer.user_interrupt = True

        solver.setCallback(ask, None)
        for kind in _INTERRUPTS:
            solver.startCallback(kind)
        solver.run()
        for kind in _INTERRUPTS:
            solver.stopCallback(kind)


def _run(solver: highspy.Highs, seconds: float, *, integer: bool) -> Solution:
    if seconds <= 0:
        return Solution("time_limit", 0.0)
    solver.setOptionValue("time_limit", solver.getRunTime() + seconds)  # its clock runs on across solves
    started = perf_counter()
    if integer or solver.getNumRow() > _QUICK_ROWS:
        _run_until_interrupted(solver)
    else:
        solver.run()
    spent = perf_counter() - started
    outcome = solver.getModelStatus()
    status = _STATUS.get(outcome) or solver.modelStatusToString(outcome).lower()
    if not integer and status == "optimal":
        objective = solver.getObjectiveValue()
        found = solver.getSolution()
        return Solution(status, spent, _floats(found.col_value), objective, objective, _floats(found.row_dual))
    info = solver.getInfo()
    feasible = info.primal_solution_status == int(highspy.SolutionStatus.kSolutionStatusFeasible)
    if status != "optimal" and not (status == "time_limit" and integer and feasible):
        return Solution(status, spent)
    values = _floats(solver.getSolution().col_value)
    return Solution(status, spent, values, info.objective_function_value, info.mip_dual_bound)


def _floats(values: list[float]) -> Floats:
    return np.fromiter(values, float, len(values))
