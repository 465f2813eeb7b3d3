"""Which families of constraints make a program infeasible."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from cosim.control.solvers.model import Program, Solution
from cosim.core.faults import listing

_SECONDS = 10.0


def explained(program: Program, solution: Solution) -> Solution:
    """An infeasible outcome, with the names of the families that cannot all hold."""
    if solution.values is not None or "infeasible" not in solution.status:
        return solution
    names = conflicting_families(program)
    cause = f"these cannot all hold: {listing(names)}" if names else "no plan in whole numbers fits the grid's limits"
    return replace(solution, status=f"{solution.status}; {cause}")


def conflicting_families(program: Program) -> list[str]:
    """Every row may be broken at a price. The rows with a dual in the cheapest such plan contradict one another."""
    from cosim.control.solvers.highs import HighsSession

    if (program.lower > program.upper).any():
        return ["the variables' own bounds"]
    rows, columns = program.matrix.shape
    slack = sparse.eye_array(rows)
    elastic = replace(
        program,
        cost=np.append(np.zeros(columns), np.ones(2 * rows)),
        lower=np.append(program.lower, np.zeros(2 * rows)),
        upper=np.append(program.upper, np.full(2 * rows, np.inf)),
        integer=np.zeros(columns + 2 * rows, bool),
        matrix=sparse.hstack([program.matrix, slack, -slack], format="csr"),
    )
    least = HighsSession(elastic).solve_relaxed(_SECONDS)
    if least.duals is None or least.objective < 1e-7:
        return []
    return list(dict.fromkeys(program.family[np.abs(least.duals) > 1e-7].tolist()))
