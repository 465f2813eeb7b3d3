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


def windows_of(case: cosim.Case) -> list[tuple]:
    simulation = cosim.Simulation(case)
    cuts = controller(case, "cuts", "highs")
    windows = []
    while not simulation.done:
        windows.append((simulation.observe(), simulation.forecast()))
        simulation.step(cuts.decide(*windows[-1]))
    return windows


def by_cuts(cuts: RollingHorizon, window: tuple) -> tuple[float, float]:
    """The objective and the seconds."""
    started = perf_counter()
    plan = cuts.decide(*window)
    return plan.solve.objective, perf_counter() - started


def side_by_side(case: cosim.Case, windows: list[tuple], parameters: dict[str, object]) -> np.ndarray:
    """Our objective and seconds in each window, then SCIP's. They take turns, as a machine's speed drifts."""
    limits = convex._limits
    ours = [controller(case, "cuts", "highs") for _ in range(REPEATS)]
    whole = controller(case, "monolithic", "scip")
    rows = []
    for window in windows:
        timed = np.median([by_cuts(cuts, window) for cuts in ours], axis=0)
        with patch.object(convex, "_limits", lambda *args: {"scip_params": limits(*args)["scip_params"] | parameters}):
            solve = whole.decide(*window).solve
        rows.append((*timed, solve.objective, solve.solver_seconds))
    return np.transpose(rows)


def measure(name: str) -> None:
    case = cosim.load_case(name)
    windows = windows_of(case)
    print(f"{name}, {len(windows)} windows:")
    drawn = np.random.default_rng(0).integers(len(windows), size=(2000, len(windows)))
    for label, parameters in SCIP_SETTINGS.items():
        objective, ours, found, theirs = side_by_side(case, windows, parameters)
        low, high = np.quantile(theirs[drawn].sum(axis=1) / ours[drawn].sum(axis=1), [0.025, 0.975])
        print(
            f"  SCIP with {label}: {theirs.sum() / ours.sum():.0f} times our {1000 * ours.mean():.1f} ms "
            f"({low:.0f} to {high:.0f}); objectives within {np.abs(found / objective - 1).max():.0e}",
            flush=True,
        )


if __name__ == "__main__":
    measure("salt-lake-city")
    measure("salt-lake-city-peak")
