"""A linear program, with or without integers, in SCIP."""

from time import perf_counter
from typing import Any

import numpy as np
import pyscipopt

from cosim.control.solvers.interrupts import in_background
from cosim.control.solvers.model import Program, Solution
from cosim.core.arrays import Floats, Ints

_STATUS = {"optimal": "optimal", "gaplimit": "optimal", "timelimit": "time_limit"}


class ScipSession:
    """One model, whose bounds and integers are set anew for each solve."""

    def __init__(self, program: Program) -> None:
        self.program = program
        self._model = pyscipopt.Model()
        self._model.hideOutput()
        self._model.setParam("misc/catchctrlc", False)
        # A cut is scaled to kW, and must hold more closely than the grid's own tolerance.
        self._model.setParam("numerics/feastol", 1e-7)
        self._variables = [self._model.addVar(obj=cost) for cost in program.cost.tolist()]
        matrix = program.matrix
        for row, (lower, upper) in enumerate(zip(program.row_lower, program.row_upper, strict=True)):
            span = slice(matrix.indptr[row], matrix.indptr[row + 1])
            self._add_row(matrix.indices[span], matrix.data[span], lower, upper)

    def add_rows(self, variables: Ints, coefficients: Floats, upper: Floats) -> None:
        for row in range(len(variables)):
            self._add_row(variables[row], coefficients[row], -np.inf, upper[row])

    def solve_relaxed(self, seconds: float, bounds: tuple[Floats, Floats] | None = None) -> Solution:
        return self._solve(seconds, 0.0, bounds, integer=False)

    def solve_integer(
        self, seconds: float, gap: float, bounds: tuple[Floats, Floats] | None = None, start: Floats | None = None
    ) -> Solution:
        return self._solve(seconds, gap, bounds, integer=True)

    def _add_row(self, variables: Ints, coefficients: Floats, lower: float, upper: float) -> None:
        if np.isinf(lower) and np.isinf(upper):
            return
        terms = zip(variables.tolist(), coefficients.tolist(), strict=True)
        total = pyscipopt.quicksum(factor * self._variables[at] for at, factor in terms if factor)
        self._model.addCons(pyscipopt.ExprCons(total, _finite(lower), _finite(upper)))

    def _solve(self, seconds: float, gap: float, bounds: tuple[Floats, Floats] | None, *, integer: bool) -> Solution:
        if seconds <= 0:
            return Solution("time_limit", 0.0)
        model = self._model
        self._set_variables(*(bounds or (self.program.lower, self.program.upper)), integer=integer)
        model.setParams({"limits/time": min(seconds, model.infinity()), "limits/gap": gap})
        # Presolving and heuristics only slow a linear program down, and may leave a point that is no vertex.
        effort = pyscipopt.SCIP_PARAMSETTING.DEFAULT if integer else pyscipopt.SCIP_PARAMSETTING.OFF
        model.setPresolve(effort)
        model.setHeuristics(effort)
        started = perf_counter()
        try:
            in_background(model.optimizeNogil, model.interruptSolve)
        except Exception as error:  # pyscipopt has no class of its own
            return Solution(f"failed: {error}", perf_counter() - started)
        solution = self._solution(perf_counter() - started, integer=integer)
        model.freeTransform()
        return solution

    def _set_variables(self, lower: Floats, upper: Floats, *, integer: bool) -> None:
        model = self._model
        columns = zip(self._variables, lower.tolist(), upper.tolist(), self.program.integer.tolist(), strict=True)
        for variable, low, high, whole in columns:
            if whole:
                model.chgVarType(variable, "C")
            model.chgVarLb(variable, None)
            model.chgVarUb(variable, _finite(high))
            model.chgVarLb(variable, _finite(low))
            if whole and integer:
                model.chgVarType(variable, "I")

    def _solution(self, seconds: float, *, integer: bool) -> Solution:
        model = self._model
        status = _STATUS.get(model.getStatus(), model.getStatus())
        if status != "optimal" and not (status == "time_limit" and integer and model.getNSols()):
            return Solution(status, seconds)
        best: Any = model.getBestSol()
        values = np.array([best[variable] for variable in self._variables])
        return Solution(status, seconds, values, model.getSolObjVal(best), model.getDualbound())


def _finite(bound: float) -> float | None:
    return None if np.isinf(bound) else float(bound)
