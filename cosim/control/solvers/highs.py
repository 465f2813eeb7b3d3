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
_INTERRUPTS = (
    highspy.cb.HighsCallbackType.kCallbackSimplexInterrupt,
    highspy.cb.HighsCallbackType.kCallbackIpmInterrupt,
    highspy.cb.HighsCallbackType.kCallbackMipInterrupt,
)


class HighsSession:
    """The relaxation stays in one solver, so that each solve starts from the last basis."""

    def __init__(self, program: Program, *, interior: bool = False) -> None:
        """With `interior`, the first solve is by the interior point method, which suits flows of counts."""
        self.program = program
        self._interior = interior
        self._columns = np.arange(len(program.cost), dtype=np.int32)
        self._relaxed = _solver()
        self._bounded = False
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

    def solve_relaxed(self, seconds: float, bounds: tuple[Floats, Floats] | None = None) -> Solution:
        if bounds is not None or self._bounded:
            self._bound(self._relaxed, bounds)
            self._bounded = bounds is not None
        self._relaxed.setOptionValue("presolve", "on" if self._interior else "off")
        self._relaxed.setOptionValue("solver", "ipm" if self._interior else "simplex")
        solution = _run(self._relaxed, seconds, integer=False)
        interior = self._interior
        self._interior = False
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
        solver.changeColsIntegrality(len(self._columns), self._columns, self.program.integer.astype(np.uint8))
        solver.setOptionValue("mip_rel_gap", gap)
        if start is not None:
            solver.setSolution(len(start), self._columns, start)
        return _run(solver, seconds, integer=True)

    def _bound(self, solver: highspy.Highs, bounds: tuple[Floats, Floats] | None) -> None:
        lower, upper = bounds or (self.program.lower, self.program.upper)
        solver.changeColsBounds(len(self._columns), self._columns, lower, upper)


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


def _run(solver: highspy.Highs, seconds: float, *, integer: bool) -> Solution:
    if seconds <= 0:
        return Solution("time_limit", 0.0)
    solver.setOptionValue("time_limit", solver.getRunTime() + seconds)  # its clock runs on across solves
    started = perf_counter()
    _run_until_interrupted(solver)
    spent = perf_counter() - started
    info = solver.getInfo()
    outcome = solver.getModelStatus()
    status = _STATUS.get(outcome) or solver.modelStatusToString(outcome).lower()
    feasible = info.primal_solution_status == int(highspy.SolutionStatus.kSolutionStatusFeasible)
    if status != "optimal" and not (status == "time_limit" and integer and feasible):
        return Solution(status, spent)
    objective = info.objective_function_value
    found = solver.getSolution()
    if integer:
        return Solution(status, spent, np.array(found.col_value), objective, info.mip_dual_bound)
    return Solution(status, spent, np.array(found.col_value), objective, objective, np.array(found.row_dual))
