"""Seconds per window: outer approximation, model building included, against SCIP on the whole MISOCP.

    python benchmarks/windows.py

Both see the same windows, those of a run driven by the cuts. SCIP is timed by its own clock, so cvxpy's
share is left out of its figure. Intervals are 95%, by resampling the windows.
"""

from time import perf_counter
from unittest.mock import patch

import numpy as np

import cosim
from cosim.control.rolling.controller import RollingHorizon
from cosim.control.solvers import convex

REPEATS = 3  # of the fast side, each with a new controller; each window's median counts
NO_NLP = {"nlp/disable": True}
SCIP_SETTINGS = {  # with no presolving, it crashes
    "its defaults": {},
    "nlp/disable": NO_NLP,
    "nlp/disable, no restarts": NO_NLP | {"presolving/maxrestarts": 0},
    "nlp/disable, no bound tightening": NO_NLP | {"propagating/obbt/freq": -1, "propagating/probing/maxprerounds": 0},
}


def controller(case: cosim.Case, method: str, solver: str) -> RollingHorizon:
    settings = case.settings.controller.model_copy(update={"method": method, "solver": solver})
    return RollingHorizon(case.system, settings, sees_grid=True)


def by_cuts(case: cosim.Case) -> tuple[list, np.ndarray, np.ndarray]:
    """The windows, and each one's objective and seconds."""
    simulation = cosim.Simulation(case)
    cuts = controller(case, "cuts", "highs")
    windows = []
    rows = []
    while not simulation.done:
        windows.append((simulation.observe(), simulation.forecast()))
        started = perf_counter()
        plan = cuts.decide(*windows[-1])
        rows.append((plan.solve.objective, perf_counter() - started))
        simulation.step(plan)
    return windows, *np.transpose(rows)


def by_scip(case: cosim.Case, windows: list, parameters: dict[str, object]) -> np.ndarray:
    limits = convex._limits
    whole = controller(case, "monolithic", "scip")
    with patch.object(convex, "_limits", lambda *given: {"scip_params": limits(*given)["scip_params"] | parameters}):
        solves = [whole.decide(*window).solve for window in windows]
    return np.transpose([(solve.objective, solve.solver_seconds) for solve in solves])


def measure(name: str) -> None:
    case = cosim.load_case(name)
    runs = [by_cuts(case) for _ in range(REPEATS)]
    windows, objective, _ = runs[0]
    ours = np.median([seconds for _, _, seconds in runs], axis=0)
    print(f"{name}: cuts take {1000 * ours.mean():.1f} ms in each of {len(windows)} windows")
    drawn = np.random.default_rng(0).integers(len(windows), size=(2000, len(windows)))
    for label, parameters in SCIP_SETTINGS.items():
        found, theirs = by_scip(case, windows, parameters)
        low, high = np.quantile(theirs[drawn].sum(axis=1) / ours[drawn].sum(axis=1), [0.025, 0.975])
        print(
            f"  SCIP with {label}: {theirs.sum() / ours.sum():.0f} times as long ({low:.0f} to {high:.0f}); "
            f"objectives within {np.abs(found / objective - 1).max():.0e}",
            flush=True,
        )


if __name__ == "__main__":
    measure("salt-lake-city")
    measure("salt-lake-city-peak")
