"""Seconds per window: outer approximation, model building included, against SCIP on the whole MISOCP.

    python benchmarks/windows.py

Both see the same windows, those of a run driven by the cuts. SCIP is timed by its own clock, so cvxpy's
share is left out of its figure.
"""

from statistics import median
from time import perf_counter

import cosim
from cosim.control.rolling.controller import RollingHorizon

REPEATS = 3  # of the fast side, each with a new controller; the median run counts


def controller(case: cosim.Case, method: str, solver: str) -> RollingHorizon:
    settings = case.settings.controller.model_copy(update={"method": method, "solver": solver})
    return RollingHorizon(case.system, settings, sees_grid=True)


def measure(name: str) -> None:
    case = cosim.load_case(name)
    totals = []
    for _ in range(REPEATS):
        simulation = cosim.Simulation(case)
        cuts = controller(case, "cuts", "highs")
        windows = []
        seconds = 0.0
        while not simulation.done:
            observation = simulation.observe()
            forecast = simulation.forecast()
            started = perf_counter()
            plan = cuts.decide(observation, forecast)
            seconds += perf_counter() - started
            windows.append((observation, forecast, plan.solve.objective))
            simulation.step(plan)
        totals.append(seconds)
    whole = controller(case, "monolithic", "scip")
    solves = [(whole.decide(observation, forecast).solve, objective) for observation, forecast, objective in windows]
    ours = median(totals) / len(windows)
    scip = sum(solve.solver_seconds for solve, _ in solves) / len(windows)
    apart = max(abs(solve.objective / objective - 1) for solve, objective in solves)
    print(
        f"{name}: cuts {1000 * ours:.1f} ms, inside SCIP {1000 * scip:.0f} ms, {scip / ours:.0f} times faster; "
        f"objectives within {apart:.0e} over {len(windows)} windows"
    )


if __name__ == "__main__":
    measure("salt-lake-city")
    measure("salt-lake-city-peak")
