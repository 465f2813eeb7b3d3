"""Large windows: groups of vehicles against the exact model, and the pruned graph of a street network."""

import numpy as np
import pytest
from builders import random_town, small_case

import cosim
from cosim.control.rolling.controller import RollingHorizon
from cosim.control.rolling.moves import grouping
from cosim.control.rolling.moves.graph import Graph


def decide(simulation, **settings):
    case = simulation.case
    controller = RollingHorizon(case.system, case.settings.controller.model_copy(update=settings), sees_grid=True)
    return controller.decide(simulation.observe(), simulation.forecast())


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.long
def test_the_exact_optimum_lies_between_the_bound_and_the_plan(seed, tmp_path):
    overrides = {
        "controller.window": "moves",
        "controller.horizon": 3,
        "grid.min_voltage_pu": 0.953,
        "time.steps": 8,
        "fleet.unmanaged_share": 0.2 * (seed % 2),
    }
    overrides |= {"tariff.price_per_kwh": -0.1 if seed % 4 == 3 else 0.2, "controller.overrun_per_minute": seed % 3}
    simulation = cosim.Simulation(random_town(tmp_path, seed, overrides))
    while not simulation.done:
        exact = decide(simulation, gap=1e-8).solve
        assert exact.status == "optimal"
        for settings in ({"time_limit_s": 1e-9}, {"exact_moves": 0, "groups": 2}):
            plan = decide(simulation, **settings)
            bound = plan.solve.objective - plan.solve.gap_money
            assert bound - 5e-3 <= exact.objective <= plan.solve.objective + 5e-3  # the cuts have a tolerance
        simulation.step(plan)
    results = simulation.results()
    assert (cosim.validate(results).mismatches, results.summary["refused_instructions"]) == ([], {})


def town_of_three_kinds(folder, seed, soc):
    """Batteries that fill within the window, or that limit the trips; and prices that change from slot to slot."""
    random = np.random.default_rng(seed)
    kinds = ("12,0.2,50", "40,0.35,150", "8,0.12,11")
    trips = [(random.integers(20), random.permutation(list("abc"))) for _ in range(6)]
    tables = {
        "vehicles": "node,soc,battery_kwh,kwh_per_km,max_charge_kw\n"
        + "".join(f"{random.choice(list('abc'))},{random.uniform(*soc):.2f},{kinds[k % 3]}\n" for k in range(6)),
        "requests": "minute,origin,destination\n" + "".join(f"{minute},{a},{b}\n" for minute, (a, b, _) in trips),
        "stations": "station,node,bus,plugs,plug_kw\nS,b,18,2,100\nT,c,33,2,50\n",
        "prices": "time,price\n" + "".join(f"08:{5 * k:02},{random.uniform(0.05, 0.4):.2f}\n" for k in range(6)),
    }
    overrides = {"time.steps": 6, "controller.horizon": 5, "demand.max_wait_minutes": 10, "tariff.prices": "prices.csv"}
    return small_case(folder, overrides | {"grid.min_voltage_pu": 0.95}, **tables)


@pytest.mark.parametrize("soc", [(0.1, 0.4), (0.7, 1.0)], ids=["low", "full"])
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.long
def test_every_stage_keeps_the_bound_below_the_optimum(seed, soc, tmp_path, monkeypatch):
    simulation = cosim.Simulation(town_of_three_kinds(tmp_path, seed, soc))
    exact = decide(simulation, gap=1e-8).solve
    monkeypatch.setattr(Graph, "size", 10**6)
    monkeypatch.setattr(grouping, "_LEAST_CHOICE", 0)
    for moves in (0, 300, 10**5):
        grouped = decide(simulation, exact_moves=moves, gap=1e-8).solve
        assert grouped.objective - grouped.gap_money - 5e-3 <= exact.objective <= grouped.objective + 5e-3
    assert grouped.objective == pytest.approx(exact.objective, abs=1e-2)  # the last could choose among all moves


@pytest.mark.long
def test_like_vehicles_lose_nothing_by_being_grouped():
    simulation = cosim.Simulation(cosim.load_case("salt-lake-city", overrides={"fleet.size": 40, "demand.scale": 4}))
    exact, grouped = (decide(simulation, exact_moves=moves).solve for moves in (10**9, 0))
    assert grouped.objective == pytest.approx(exact.objective, rel=2e-3) and grouped.gap < 5e-3


@pytest.mark.parametrize("capacity", ["", 1])
@pytest.mark.long
def test_a_street_grid_is_planned_over_the_places_that_matter(capacity, tmp_path):
    side, random = 9, np.random.default_rng(0)
    links = [
        (n, n + step)
        for n in range(side**2)
        for step in (1, side)
        if n + step < side**2 and (step > 1 or (n + 1) % side)
    ]
    tables = {
        "roads": "from,to,km,minutes,two_way,capacity\n"
        + "".join(f"{a},{b},0.3,0.6,yes,{capacity}\n" for a, b in links),
        "requests": "minute,origin,destination\n"
        + "".join(f"{m},{a},{b}\n" for m in range(8) for a, b in [random.permutation(81)[:2]]),
        "vehicles": "node,soc\n"
        + "".join(f"{node},{soc}\n" for node, soc in zip(range(0, 81, 9), np.linspace(0.05, 0.9, 9), strict=True)),
        "stations": "station,node,bus,plugs,plug_kw\nS,40,18,4,50\n",
    }
    overrides = {"time.step_minutes": 1, "time.steps": 20, "demand.max_wait_minutes": 10, "grid.min_voltage_pu": 0.953}
    overrides |= {"controller": {"horizon": 8, "neighbours": 3, "exact_moves": 0, "routes": 1}}
    results = cosim.run(small_case(tmp_path, overrides, **tables))
    assert (results.summary["served"], results.summary["fallback_solves"]) == (8, 0)
    assert results.summary["charged_kwh"] > 0 and cosim.validate(results).ok


@pytest.mark.long
def test_a_thousand_vehicles(data):
    overrides = {
        "fleet.size": 1000,
        "demand.requests": 1200,
        "time.steps": 5,
        "stations": {"file": "stations.csv", "sites_only": True, "plugs": 80, "plug_kw": 50},
    }
    results = cosim.run(cosim.load_case("sioux-falls", overrides=overrides, data=data))
    assert results.solves.gap.max() <= 0.01 and results.stations.marginal_cost_per_kwh.max() > 0.3
    assert cosim.validate(results).ok


@pytest.mark.long
def test_a_thousand_vehicles_of_two_kinds(data, tmp_path):
    kinds = ("50,0.2,50", "100,0.35,150")
    rows = [f"{vehicle // 2 % 24 + 1},{kinds[vehicle % 2]}" for vehicle in range(1000)]
    fleet = tmp_path / "fleet.csv"
    fleet.write_text("\n".join(["node,battery_kwh,kwh_per_km,max_charge_kw", *rows]))
    overrides = {
        "seed": 1,
        "fleet.size": 1000,
        "fleet.file": str(fleet),
        "demand.requests": 1900,
        "time.steps": 8,
        "stations": {"file": "stations.csv", "sites_only": True, "plugs": 80, "plug_kw": 150},
    }
    results = cosim.run(cosim.load_case("sioux-falls", overrides=overrides, data=data))
    assert results.solves.gap.max() <= 0.01
