"""The Gymnasium environment."""

import tempfile

import gymnasium
import numpy as np
import pytest
from builders import NOBODY, small_case
from gymnasium.utils.env_checker import check_env

import cosim

TWO_STATIONS = "station,node,bus,plugs,plug_kw\nW,a,2,4,50\nE,c,3,4,50\n"


def episode(env, seed, act):
    env.reset(seed=seed)
    steps = [env.step(act())]
    while not steps[-1][2]:
        steps.append(env.step(act()))
    return steps


@pytest.mark.parametrize("name", ["salt-lake-city", pytest.param("three-phase-town", marks=pytest.mark.long)])
def test_gymnasiums_own_check_passes(name):
    check_env(cosim.environment(name), skip_render_check=True)


def test_rewards_add_up_to_the_summary_and_the_results_validate(tmp_path):
    rate = {"tariff.rate": "rate.json", "stations.plug_in_cost": 0.5, "grid.min_voltage_pu": 0.922}
    flat_demand = '{"flatdemandstructure": [[{"rate": 20}]], "flatdemandmonths": [0,0,0,0,0,0,0,0,0,0,0,0]}'
    folder = cosim.init_case("salt-lake-city", tmp_path / "case")
    (tmp_path / "case/rate.json").write_text(flat_demand)
    env = cosim.environment(cosim.load_case(folder, overrides=rate), violation_penalty=7, out=tmp_path / "out")
    env.action_space.seed(0)
    steps = episode(env, 3, env.action_space.sample)
    results = cosim.Results(steps[-1][4]["results"])
    summary = results.summary
    assert min(summary["fleet_violation_steps"], summary["costs"]["demand"], summary["costs"]["plug_in"]) > 0
    for name in ("profit", "revenue", "bill", "served", "grid_import_kwh", "fleet_violation_steps"):
        assert sum(step[4][name] for step in steps) == pytest.approx(summary[name])
    assert sum(step[1] for step in steps) == pytest.approx(summary["profit"] - 7 * summary["fleet_violation_steps"])
    assert all(step[0] in env.observation_space for step in steps)
    assert cosim.validate(results).mismatches == []
    env.reset()
    env.close()
    assert [each.name for each in (tmp_path / "out").iterdir()] == ["episode-1"]


def test_a_seed_draws_a_day_and_nothing_is_written(tmp_path, monkeypatch):
    env = cosim.environment("salt-lake-city", reward=lambda info: info["revenue"])
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    action = np.full(env.action_space.shape, 0.2)
    first, other, again = ([step[1] for step in episode(env, seed, lambda: action)] for seed in (1, 2, 1))
    assert first == again != other
    assert sum(first) > 0
    assert list(tmp_path.iterdir()) == []
    with pytest.raises(gymnasium.error.ResetNeeded):
        env.step(action)


def test_an_action_fills_plugs_caps_power_and_moves_vehicles(tmp_path):
    vehicles = "node,soc\n" + "".join(f"a,{soc}\n" for soc in (0.9, 0.4, 0.8, 0.5, 0.7, 0.6))
    case = small_case(tmp_path, {"time.steps": 12}, requests=NOBODY, stations=TWO_STATIONS, vehicles=vehicles)
    env = cosim.environment(case)
    env.reset(seed=0)
    seen, _, _, _, info = env.step([0.5, 0, 0.3, 1, 0, 0.75])
    assert info["grid_import_kwh"] == pytest.approx(60 / 12)
    assert seen["stations"][0, [0, 2]] == pytest.approx([0.5, 0.45 + 0.9 * 5 / 100])
    assert 6 * seen["zones"][:, 0] == pytest.approx([1, 3])
    assert env.step([0, 0, 1, 1, 0, 0])[4]["grid_import_kwh"] == 0
    with pytest.raises(ValueError, match=r"shape \(6,\)"):
        env.step([0, 0])


def test_a_low_vehicle_charges_whatever_the_agent_says(tmp_path):
    env = cosim.environment(small_case(tmp_path, requests=NOBODY, stations=TWO_STATIONS, vehicles="node,soc\na,0.1\n"))
    assert episode(env, 0, lambda: [0, 0, 1, 1, 0, 0])[-1][4]["fleet_kwh"] > 15
