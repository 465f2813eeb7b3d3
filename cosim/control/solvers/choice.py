"""Which solver to use. One is always named: left to itself, cvxpy picks MOSEK even without a licence."""

import importlib.util
from functools import cache

from cosim.control.solvers.model import Program, Session, SolverError
from cosim.core.faults import suggestion


def choose_solver(name: str, *, cones: bool) -> str:
    """The lower-case name of a usable solver for integers, and for cones too if they are needed."""
    name = name.lower()
    if name == "auto":
        return "mosek" if _mosek_problem() is None else "scip" if cones else "highs"
    if name == "highs" and not cones:
        return name
    if name == "mosek" and (problem := _mosek_problem()):
        raise SolverError(problem)
    import cvxpy
    from cvxpy.reductions.solvers import defines

    known = [solver.lower() for solver in defines.SOLVER_MAP_CONIC | defines.SOLVER_MAP_QP]
    if name not in known:
        raise SolverError(f"'{name}' is no solver that cvxpy knows; {suggestion(name, ['highs', 'scip', *known], 2)}")
    if name.upper() not in cvxpy.installed_solvers():
        raise SolverError(f"{name} is not installed; install its Python package, or leave the solver on auto")
    solver = defines.SOLVER_MAP_CONIC.get(name.upper())
    if solver is None or not solver.MIP_CAPABLE:
        raise SolverError(f"{name} takes no integer variables; use highs or scip")
    if cones and cvxpy.SOC not in solver.MI_SUPPORTED_CONSTRAINTS:
        raise SolverError(f'{name} takes no cones; use scip, or controller.method = "cuts"')
    return name


def open_session(program: Program, solver: str, *, interior: bool = False, presolve: bool = False) -> Session:
    """HiGHS and SCIP are driven directly, which keeps their model between cuts. The others go through cvxpy."""
    if solver == "highs":
        from cosim.control.solvers.highs import HighsSession

        return HighsSession(program, interior=interior, presolve=presolve)
    if solver == "scip":
        from cosim.control.solvers.scip import ScipSession

        return ScipSession(program)
    from cosim.control.solvers.convex import ConvexSession

    return ConvexSession(program, solver)


@cache
def _mosek_problem() -> str | None:
    """What stands in the way of using MOSEK, if anything."""
    if importlib.util.find_spec("mosek") is None:
        return 'MOSEK is not installed; run pip install ".[mosek]" in the project and add a licence, or use auto'
    try:
        import mosek

        with mosek.Env() as environment:
            environment.checkoutlicense(mosek.feature.pts)
    except Exception as error:  # mosek.Error, or a library that does not load
        return (
            f"MOSEK is installed but has no usable licence ({str(error).strip()}); put mosek.lic in the folder "
            "mosek of your home folder or set MOSEKLM_LICENSE_FILE, or leave the solver on auto, which needs none"
        )
    return None
