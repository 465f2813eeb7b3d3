"""Every solver that is installed solves every model, and a failure never passes for an answer."""

import os
import signal
import subprocess
import sys
import time
from dataclasses import replace
from unittest.mock import Mock

import numpy as np
import pytest

import cosim
from cosim.control.solvers.diagnosis import explained
from cosim.control.solvers.highs import HighsSession
from cosim.control.solvers.model import Cost, Model, Solution
from cosim.control.solvers.outer import CutPool, solve_with_cuts

SOLVERS = ["highs", "scip", "scipy"]
MODELS = ["coordinated", "uncoordinated", "p2charging", "reactive-partial", "sac", "poet", "poet-tou", "tcps", "r2i"]


def test_scip_serves_everyone_in_salt_lake_city(salt_lake_city):
    summary = cosim.run(salt_lake_city, solver="scip").summary
    assert (summary["served"], summary["fallback_solves"], summary["violation_steps"]) == (17, 0, 0)
    assert summary["failed"] is None


@pytest.mark.parametrize("model", MODELS)
def test_the_solvers_reach_one_optimum(model):
    case = cosim.load_case("salt-lake-city", overrides={"time.steps": 2, "controller.name": model})
    solves = [cosim.run(case, solver=solver).solves for solver in SOLVERS]
    assert all((each.status == "optimal").all() for each in solves)
    # A zone model rounds its first slot, and each solver may round another optimal vertex.
    closeness = 1e-4 if "coordinated" in model else 0.05
    first = [each.objective[0] for each in solves]
    assert first == pytest.approx([first[0]] * len(SOLVERS), rel=closeness)


def test_a_run_without_a_solved_window_says_so(salt_lake_city, monkeypatch):
    monkeypatch.setattr(HighsSession, "solve_relaxed", lambda *_: Solution("numerical trouble", 0.0))
    results = cosim.run(salt_lake_city, solver="highs")
    assert results.summary["fallback_reasons"] == {"numerical trouble": 24}
    assert "no window was solved" in results.summary["failed"]
    assert "numerical trouble" in repr(results)


# A market-split problem: 40 binaries that no solver settles in a minute.
HARD = """
import numpy as np
from cosim.control.solvers.convex import ConvexSession
from cosim.control.solvers.model import Cost, Model
from cosim.control.solvers.choice import open_session

weights = np.random.default_rng(0).integers(0, 100, (5, 40))
model = Model()
chosen, missed = model.variables(40, upper=1, integer=True), model.variables(10)
half = weights.sum(axis=1) // 2
split = np.repeat(np.arange(5), 40), np.tile(chosen, 5), weights.ravel()
model.constrain("split", 5, split, (np.arange(10) // 2, missed, np.tile([1, -1], 5)), lower=half, upper=half)
model.minimise(Cost(missed, 1.0))
session = {session}
print("solving", flush=True)
try:
    session.solve_integer(600, 0.0)
except KeyboardInterrupt:
    print("interrupted", flush=True)
"""


@pytest.mark.long
@pytest.mark.skipif(os.name == "nt", reason="sends a POSIX signal")
@pytest.mark.parametrize(
    "session",
    [*(f"open_session(model.program(), '{solver}')" for solver in SOLVERS), "ConvexSession(model.program(), 'scip')"],
)
def test_an_interrupt_ends_a_solve(session):
    process = subprocess.Popen(
        [sys.executable, "-c", HARD.format(session=session)],
        stdout=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    try:
        assert process.stdout.readline() == "solving\n"
        time.sleep(3)
        process.send_signal(signal.SIGINT)
        assert "interrupted" in process.communicate(timeout=120)[0]
        assert process.returncode == 0
    finally:
        process.kill()


def test_an_infeasible_program_names_the_families_in_conflict():
    model = Model()
    power, rows = model.variables(2), np.arange(2)
    model.constrain("plugs", 2, (rows, power, 1), upper=50)
    model.constrain("bystander", 1, (rows[:1], power[:1], 1), lower=1)
    model.constrain("end energy", 1, (0 * rows, power, 1), lower=120)
    program = model.program()
    outcome = explained(program, HighsSession(program).solve_relaxed(10))
    assert outcome.status == "infeasible; these cannot all hold: plugs, end energy"
    model.constrain("reserve", 1, (rows[:1], power[:1], np.nan), lower=1)
    with pytest.raises(ArithmeticError, match="reserve"):
        model.program()


@pytest.mark.parametrize("off", [-3e-6, 3e-6])
def test_rounding_ends_though_the_solver_leaves_values_just_outside_their_bounds(off):
    class Sloppy(HighsSession):
        solves = 0

        def solve_relaxed(self, seconds, bounds=None):
            self.solves += 1
            assert self.solves < 10
            found = super().solve_relaxed(seconds, bounds)
            return replace(found, values=found.values + off * (found.values == (off > 0)))

    model = Model()
    taken = model.variables(3, upper=1, integer=True)
    model.constrain("at least one and a half", 1, (0 * taken, taken, 1), lower=1.5)
    model.minimise(Cost(taken, np.array([1.0, 2.0, 4.0])))
    program = model.program()
    solution = solve_with_cuts(Sloppy(program), program, None, CutPool(), 60, 1.0, branch=False)
    assert solution.objective == pytest.approx(3)


def test_rounding_does_not_pass_one_fraction_through_a_whole_fleet(monkeypatch):
    """Part of one charge is wanted. Each vehicle that is rounded to staying hands that part to the next."""
    model = Model()
    vehicles = np.arange(3_200)
    stays, charges = (model.variables(len(vehicles), upper=1, integer=True) for _ in range(2))
    short = model.variables(1)
    model.constrain("one each", len(vehicles), (vehicles, stays, 1), (vehicles, charges, 1), lower=1, upper=1)
    model.constrain("wanted", 1, (0 * vehicles, charges, 1), (vehicles[:1], short, 1), lower=0.4)
    model.minimise(Cost(charges, 1 + vehicles / 1e4), Cost(short, 2.0))
    program = model.program()
    session = HighsSession(program)
    counted = Mock(wraps=session.solve_relaxed)
    monkeypatch.setattr(session, "solve_relaxed", counted)
    solution = solve_with_cuts(session, program, None, CutPool(), 60, 0.0, branch=False)
    assert (solution.objective, solution.bound) == pytest.approx((0.8, 0.4))
    assert counted.call_count < 30
