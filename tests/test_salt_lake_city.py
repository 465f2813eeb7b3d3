"""The published case."""

import json

import pandas as pd
import pytest
from builders import by_both_methods

import cosim

CASES = {"salt-lake-city": 36.25, "salt-lake-city-peak": 39.58}  # the paper's carrying time


@pytest.mark.parametrize("name", CASES)
def test_coordinated_serves_everyone_within_limits(name):
    results = cosim.run(cosim.load_case(name))
    summary = results.summary
    assert (summary["served"], summary["requests"], summary["violation_steps"], summary["stranded"]) == (17, 17, 0, 0)
    assert summary["activity_percent"]["carrying"] == pytest.approx(CASES[name], abs=2.5)
    assert summary["refused_instructions"] == {}
    assert set(results.solves.status) == {"optimal"}
    assert cosim.validate(results).ok


@pytest.mark.parametrize("name", CASES)
def test_uncoordinated_overloads_the_line_to_s7(name, command, tmp_path):
    status, shown, _ = command("run", name, "--controller", "uncoordinated", "--out", tmp_path / "run")
    assert status == 0
    assert "line 15-16" in shown
    status, shown, _ = command("validate", tmp_path / "run", "--json")
    verdict = json.loads(shown)
    assert (status, verdict["mismatches"]) == (1, [])
    assert [(entry["element"], entry["cause"]) for entry in verdict["violations"]] == [("15-16", "fleet")]


@pytest.mark.long
@pytest.mark.parametrize("name", CASES)
def test_a_larger_fleet_under_a_heavier_load_stays_within_limits(name):
    case = cosim.load_case(name, overrides={"fleet.size": 35, "grid.load_scale": 1.1})
    assert cosim.validate(cosim.run(case)).ok
    assert cosim.run(case, controller="uncoordinated").summary["fleet_violation_steps"] > 0


@pytest.mark.long
@pytest.mark.parametrize("name", CASES)
def test_both_methods_agree_on_every_window(name):
    for cuts, whole in by_both_methods(cosim.load_case(name)):
        assert whole.status == "optimal"
        assert whole.objective == pytest.approx(cuts.objective, rel=1e-4)


@pytest.mark.parametrize("controller", ["coordinated", "random"])
def test_one_seed_gives_one_result(controller):
    first, second, other = (
        cosim.run(
            cosim.load_case("salt-lake-city", overrides={"forecast.kind": "noisy"}, seed=seed), controller=controller
        )
        for seed in (1, 1, 2)
    )
    for table in ("vehicles", "requests", "stations", "buses", "branches"):
        pd.testing.assert_frame_equal(getattr(first, table), getattr(second, table))
    assert not first.vehicles.equals(other.vehicles)


def test_the_baselines_serve_fewer(salt_lake_city):
    greedy, random = (cosim.run(salt_lake_city, controller=name) for name in ("greedy", "random"))
    assert 17 > greedy.summary["served"] > random.summary["served"] > 0
    assert cosim.validate(greedy).mismatches == cosim.validate(random).mismatches == []
