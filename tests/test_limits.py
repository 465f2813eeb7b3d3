"""Each kind of limit binds in turn, and what happens when things go wrong."""

import numpy as np
import pandapower as pp
import pytest
from builders import NOBODY, small_case

import cosim
from cosim.control.solvers import choice as solvers
from cosim.control.solvers import highs
from cosim.control.solvers.model import Solution

PARKED = {
    "vehicles": "node\n" + "b\n" * 6,
    "requests": NOBODY,
    "stations": "station,node,bus,plugs,plug_kw\nS,b,18,6,50\n",
}


def save_feeder_with_transformer(path):
    net = pp.create_empty_network()
    high, low = pp.create_bus(net, 20, index=1), pp.create_bus(net, 0.4, index=18)
    pp.create_ext_grid(net, high)
    pp.create_transformer(net, high, low, "0.25 MVA 20/0.4 kV")
    pp.create_load(net, low, 0.1, 0.03)
    pp.to_json(net, str(path))


LIMITS = {
    "low_voltage": ({"grid.min_voltage_pu": 0.945}, lambda r: r.summary["min_voltage_pu"], 0.945),
    "line": (
        {"grid.ratings": [{"from_bus": 17, "to_bus": 18, "current_a": 9}]},
        lambda r: r.branches.query("branch == '17-18'").current_a.max(),
        9,
    ),
    "transformer": ({"grid.feeder": "feeder.json"}, lambda r: r.summary["max_loading_percent"], 100),
    "substation": (
        {"grid.substation_kva": 2400},
        lambda r: r.branches.query("branch == '1-2'").current_a.max() * 12.66 * np.sqrt(3),
        2400,
    ),
    "station_transformer": (
        {"stations.transformer_kva": 200, "stations.power_factor": 0.9},
        lambda r: np.hypot(r.stations.grid_kw, r.stations.grid_kvar).max(),
        200,
    ),
    "inverter": ({"stations.inverter_kw": 120}, lambda r: r.stations.grid_kw.max(), 120),
}


@pytest.mark.parametrize("method", ["cuts", pytest.param("monolithic", marks=pytest.mark.long)])
@pytest.mark.parametrize("kind", LIMITS)
def test_a_grid_limit_binds(kind, method, tmp_path):
    overrides, reading, limit = LIMITS[kind]
    save_feeder_with_transformer(tmp_path / "feeder.json")
    case = small_case(tmp_path, overrides | {"controller.method": method, "time.steps": 2}, **PARKED)
    held = cosim.run(case)
    assert reading(held) == pytest.approx(limit, rel=2e-5)
    assert cosim.validate(held).ok
    blind = cosim.validate(cosim.run(case, controller="uncoordinated"))
    assert blind.mismatches == []
    assert {(entry["kind"], entry["cause"]) for entry in blind.violations} == {(kind, "fleet")}


def test_plugs_bind(tmp_path):
    results = cosim.run(small_case(tmp_path, **PARKED | {"stations": "station,node,bus,plugs,plug_kw\nS,b,2,4,50\n"}))
    assert results.stations.plugged.tolist() == [4] * 4
    assert results.stations.charging_kw.tolist() == pytest.approx([200] * 4)


@pytest.mark.parametrize(("capacity", "by_the_long_way"), [("", 0), (2, 1), (1, 2)])
def test_road_capacity_sends_the_rest_another_way(capacity, by_the_long_way, tmp_path):
    case = small_case(
        tmp_path,
        roads=f"from,to,length_km,minutes,capacity,two_way\na,c,6,5,{capacity},yes\na,b,5,5,,yes\nb,c,5,5,,yes\n",
        requests="time,origin,destination\n" + "08:00,a,c\n" * 3,
        vehicles="node,soc\n" + "a,1\n" * 3,
    )
    results = cosim.run(case)
    minutes = (results.requests.dropoff_time - results.requests.pickup_time).dt.total_seconds() / 60
    assert sorted(minutes) == [5] * (3 - by_the_long_way) + [10] * by_the_long_way
    assert results.summary["carrying_km"] == pytest.approx(18 + 4 * by_the_long_way)
    assert cosim.validate(results).ok


@pytest.mark.parametrize(("next_request", "km"), [("", 6), ("08:10,c,b\n", 15)])
def test_a_congested_short_road_is_left_only_when_time_matters(next_request, km, tmp_path):
    case = small_case(
        tmp_path,
        {"roads.travel_times": "jam.csv"},
        roads="from,to,length_km,minutes,two_way\na,c,6,5,yes\na,b,5,5,yes\nb,c,5,5,yes\n",
        jam="from,to,time,minutes\na,c,2020-01-06 07:00,15\n",
        requests="time,origin,destination\n08:00,a,c\n" + next_request,
        vehicles="node,soc\na,1\n",
    )
    summary = cosim.run(case).summary
    assert (summary["served"], summary["carrying_km"]) == (summary["requests"], pytest.approx(km))


def test_charging_waits_for_the_cheap_steps(tmp_path):
    prices = "time,price\n08:00,0.5\n08:05,0.1\n08:10,0.5\n08:15,0.1\n"
    results = cosim.run(small_case(tmp_path, {"tariff.prices": "p.csv", "fleet.start_soc": 0.7}, p=prices, **PARKED))
    assert results.stations.charging_kw.tolist() == pytest.approx([0, 300, 0, 300])
    assert results.summary["costs"]["charging"] == pytest.approx(2 * 300 / 12 * 0.1)


def test_a_low_vehicle_sets_off_for_a_charger_beyond_the_horizon(tmp_path):
    roads = "from,to,length_km,minutes,two_way\na,b,20,40,yes\nb,c,5,5,yes\n"
    case = small_case(tmp_path, {"time.steps": 10}, roads=roads, vehicles="node,soc\na,0.12\n")
    assert cosim.run(case).vehicles.activity.tolist() == ["rebalancing"] * 8 + ["charging"] * 2


@pytest.mark.parametrize("method", ["cuts", "monolithic"])
def test_a_limit_broken_by_the_base_load_is_made_no_worse(method, tmp_path):
    stations = "station,node,bus,plugs,plug_kw\nS,b,18,3,50\nT,b,22,3,50\n"
    overrides = {"grid.ratings": [{"from_bus": 21, "to_bus": 22, "current_a": 1}], "controller.method": method}
    case = small_case(tmp_path, overrides, **PARKED | {"stations": stations})
    results = cosim.run(case)
    assert set(results.violations.cause) == {"base"}
    assert (results.violations.value <= results.violations.base_value + 1e-3 * results.violations.limit).all()
    assert (results.summary["violation_steps"], results.summary["fleet_violation_steps"]) == (4, 0)
    assert cosim.validate(results).mismatches == []
    assert set(cosim.run(case, controller="uncoordinated").violations.cause) == {"worsened"}


@pytest.mark.parametrize(
    ("overrides", "plug_kw", "controller", "cause"),
    [
        ({"grid.load_scale": 20}, 50, "coordinated", "base"),
        ({"fleet.battery_kwh": 5000}, 3000, "uncoordinated", "fleet"),
    ],
)
def test_a_power_flow_without_a_solution_gives_no_numbers(overrides, plug_kw, controller, cause, tmp_path):
    stations = f"station,node,bus,plugs,plug_kw\nS,b,18,6,{plug_kw}\n"
    results = cosim.run(small_case(tmp_path, overrides, **PARKED | {"stations": stations}), controller=controller)
    assert (results.summary["unsolved_steps"], results.summary["min_voltage_pu"]) == (4, None)
    assert results.buses.voltage_pu.isna().all()
    assert results.branches.current_a.isna().all()
    assert "no solution" in str(results)
    verdict = cosim.validate(results)
    assert (verdict.mismatches, [(v["kind"], v["cause"]) for v in verdict.violations]) == ([], [("no_solution", cause)])


@pytest.mark.parametrize("method", ["cuts", "monolithic"])
def test_a_window_that_times_out_still_has_a_safe_plan_and_a_gap(method, tmp_path):
    overrides = {"controller.time_limit_s": 1e-9, "grid.min_voltage_pu": 0.945, "controller.method": method}
    results = cosim.run(
        small_case(tmp_path, overrides, **PARKED | {"requests": "time,origin,destination\n08:05,b,c\n"})
    )
    assert set(results.solves.status) == {"time_limit"} and results.solves.gap.notna().all()
    assert (results.summary["served"], results.summary["time_limited_solves"]) == (1, 4)
    assert results.summary["min_voltage_pu"] == pytest.approx(0.945, abs=1e-5)
    assert "4 hit the time limit" in str(results)
    assert cosim.validate(results).ok


def test_a_solver_that_fails_is_recorded(tmp_path, monkeypatch):
    monkeypatch.setattr(highs, "_run", lambda *_, **__: Solution("solve error", 0.0))
    solves = cosim.run(small_case(tmp_path), solver="highs").solves
    assert set(zip(solves.status, solves.detail, strict=True)) == {("fallback", "solve error")}


@pytest.mark.parametrize("solver", ["scip", "scipy"])
def test_other_solvers_reach_the_same_optimum(solver, tmp_path):
    case = small_case(tmp_path, {"grid.min_voltage_pu": 0.955})
    ours, other = cosim.run(case, solver="highs"), cosim.run(case, solver=solver)
    assert other.solves.objective[0] == pytest.approx(ours.solves.objective[0], rel=1e-5)
    assert set(other.solves.solver) == {solver}


@pytest.mark.parametrize(
    ("solver", "method", "message"),
    [("clarabel", "cuts", "no integer"), ("highs", "monolithic", "no cones"), ("higs", "cuts", "did you mean 'highs'")],
)
def test_a_solver_that_cannot_do_the_job_is_refused(solver, method, message, tmp_path):
    with pytest.raises(cosim.InputError, match=message):
        cosim.run(small_case(tmp_path, {"controller.method": method}), solver=solver)


def test_mosek_is_used_only_with_a_licence(command, tmp_path, monkeypatch):
    status, _, errors = command("run", "salt-lake-city", "--solver", "mosek", "--out", tmp_path / "run")
    if solvers._mosek_problem() is None:
        assert status == 0
    else:
        assert (status, "licence" in errors, (tmp_path / "run").exists()) == (2, True, False)
        assert solvers.choose_solver("auto", cones=True) == "scip"
    monkeypatch.setattr(solvers, "_mosek_problem", lambda: None)
    assert solvers.choose_solver("auto", cones=True) == "mosek"


def test_a_noisy_forecast_errs_about_the_future_only():
    truth, noisy = (
        cosim.Simulation(
            cosim.load_case("salt-lake-city", overrides={"forecast.kind": kind, "forecast.demand_error": 1})
        )
        for kind in ("perfect", "noisy")
    )
    assert truth.forecast().requests.time_s.tolist() == [600, 900, 1200, 1500, 1800]
    assert noisy.forecast().requests.origin.tolist() != truth.forecast().requests.origin.tolist()
    assert noisy.observe().waiting.origin.tolist() == truth.observe().waiting.origin.tolist()
    assert (noisy.forecast().bus_kva != truth.forecast().bus_kva).any(axis=1).tolist() == [False] + [True] * 5
