"""Regions, tariffs, unmanaged vehicles, and POET with its baselines."""

import json

import numpy as np
import pytest
from builders import NOBODY, faults, small_case, write_case

import cosim
from cosim.control.rules.unmanaged import unmanaged_kva

REGIONS = "region,transformer_kva,load_kw\nwest,1100,1000\neast,2060,2000\n"
STATIONS = "station,node,bus,plugs,plug_kw\nW,a,west,6,50\nE,c,east,6,50\n"
TABLES = {"regions": REGIONS, "stations": STATIONS, "requests": NOBODY, "vehicles": "node\na\nc\n"}
GRID = {
    "grid": {"regions": "regions.csv", "load_scale": 1},
    "time.steps": 12,
    "controller.period_minutes": 10,
    "controller.horizon": 4,
}


def city(folder, overrides=None, **tables):
    return small_case(folder, GRID | (overrides or {}), **TABLES | tables)


def test_poet_keeps_within_the_transformers_where_r2e_does_not(tmp_path):
    case = city(tmp_path, {"fleet.size": 8, "fleet.start_soc": 0.12, "controller.gamma": 0.001})
    poet, r2e = (cosim.run(case, controller=name) for name in ("poet", "r2e"))
    assert cosim.validate(poet).ok
    assert 99 < poet.summary["max_substation_percent"] <= 100.001
    assert {entry["kind"] for entry in cosim.validate(r2e).violations} == {"substation"}


def test_each_region_follows_its_own_curve_beside_a_feeder(tmp_path):
    grid = {"regions": "regions.csv", "feeders": {"old": "ieee33"}, "region_loads": "own.csv", "load_scale": 1}
    own = "time,west,OLD\n08:00,5,1\n08:30,10,0.5\n09:00,1,1\n"
    results = cosim.run(city(tmp_path, {"grid": grid}, own=own), controller="rec")
    load = results.regions.pivot(index="step", columns="region", values="load_kw").iloc[[0, -1]]
    assert load[["west", "east", "old:1"]].to_numpy() == pytest.approx(
        np.array([[500, 2000, 3715], [1000, 2000, 1857.5]])
    )
    assert cosim.validate(results).ok
    assert (
        "did you mean 'west'" in faults(tmp_path, GRID | {"grid": grid}, own=own.replace("west", "wets"), **TABLES)[0]
    )


def test_ramping_is_measured_on_interval_means_within_its_hours(tmp_path):
    own = "time,west,east\n" + "".join(
        f"08:{5 * k:02},{west},{east}\n"
        for k, (west, east) in enumerate(zip([1, 9, 2, 4, 6, 8, 10, 10, 1, 1, 1, 1], [4] * 4 + [3] * 8, strict=True))
    )
    overrides = {
        "grid.region_loads": "own.csv",
        "metrics": {"ramping_minutes": 10, "ramping_from_hour": 8.1, "ramping_to_hour": 8.5},
    }
    results = cosim.run(city(tmp_path, overrides, own=own), controller="rec")
    # From 08:10 to 08:30, west goes 300, 700, 1000 and east 2000, 1500, 1500.
    assert [results.summary[f"{level}_ramping_kw"] for level in ("city", "region")] == pytest.approx([400, 600])
    assert cosim.validate(results).mismatches == []


@pytest.mark.parametrize("name", ["poet", "r2i"])
def test_charging_fills_a_dip_in_the_load(name, tmp_path):
    own = "time,west\n08:00,100\n08:20,91\n08:40,100\n09:30,100\n"
    case = city(
        tmp_path,
        {"grid.region_loads": "own.csv", "fleet.size": 8, "controller.gamma": 1, "metrics.ramping_minutes": 10},
        own=own,
    )
    ours, blind = (cosim.run(case, controller=each).summary for each in (name, "rec"))
    assert blind["city_ramping_kw"] == pytest.approx(180)
    assert ours["city_ramping_kw"] < 60


def test_tcps_charges_as_many_as_p2charging_but_elsewhere(tmp_path):
    own = "time,west,east\n08:00,90,100\n08:10,100,90\n09:30,100,90\n"
    case = city(
        tmp_path,
        {
            "grid.region_loads": "own.csv",
            "fleet.size": 4,
            "fleet.start_soc": 0.3,
            "time.steps": 6,
            "metrics.ramping_minutes": 10,
        },
        own=own,
        vehicles="node\nb\n",
        roads="from,to,km,minutes,two_way\na,b,1,1,yes\nb,c,1,2,yes\n",
    )
    trc, tcps = (cosim.run(case, controller=name) for name in ("p2charging", "tcps"))
    plugged = [each.stations.query("step == 3").plugged.tolist() for each in (trc, tcps)]
    assert (plugged[0], sum(plugged[1])) == ([4, 0], 4)
    assert tcps.summary["region_ramping_kw"] < trc.summary["region_ramping_kw"]


def test_poet_tou_avoids_the_dear_hour_and_the_dear_station(tmp_path):
    tariff = {
        "price_per_kwh": 0.1,
        "window_start_hour": 8,
        "window_hours": 0.5,
        "window_price": 3,
        "after_window_price": 0.2,
    }
    stations = "station,node,bus,plugs,plug_kw,price_factor\nW,b,west,6,50,9\nE,b,east,6,50,0.5\n"
    results = cosim.run(
        city(tmp_path, {"tariff": tariff, "time.steps": 48}, stations=stations, vehicles="node,soc\nb,0.3\n"),
        controller="poet-tou",
    )
    drawn = results.stations.query("charging_kw > 0")
    assert (drawn.step.min(), set(drawn.station)) == (6, {"E"})
    assert results.summary["costs"]["charging"] == pytest.approx(0.2 * 0.5 * results.summary["charged_kwh"])
    assert cosim.validate(results).ok


def test_the_tariff_search_names_the_window_with_the_lowest_peak(command, tmp_path):
    folder = write_case(tmp_path, load="time,load\n08:00,1\n08:15,0.5\n12:00,0.5\n")
    settings = ["--set=grid.load=load.csv", "--set=tariff.window_hours=0.25", "--set=time.steps=16"]
    words = ["--starts=8,12", "--prices=0.2,9", "--lowest=peak_load_kw", "--workers=1", "--json"]
    status, output, _ = command("tariff", folder, *settings, *words, "--out", tmp_path / "study")
    assert (status, json.loads(output)["runs"]) == (0, 4)
    best = {"tariff.window_start_hour": 8, "tariff.window_price": 9, "peak_load_kw": pytest.approx(3715 / 2)}
    assert json.loads(output)["best"] == best


@pytest.mark.parametrize("name", ["coordinated", "poet", "random"])
def test_unmanaged_vehicles_go_by_their_own_rule(name, tmp_path):
    overrides = {"fleet.size": 4, "fleet.unmanaged_share": 0.5, "time.steps": 6, "fleet.start_soc": 0.14}
    case = city(tmp_path, overrides, regions=REGIONS.replace("1100", "1001").replace("2060", "2001"))
    results = cosim.run(case, controller=name)
    own = results.vehicles.charge_kw.to_numpy().reshape(6, 4)[:, ~case.system.fleet.managed]
    assert own.shape == (6, 2) and (own == 50).all()
    assert cosim.validate(results).mismatches == []


def test_the_fleet_is_steered_to_its_end_level(tmp_path):
    overrides = {"fleet.size": 12, "time.steps": 36, "fleet.start_soc": 0.3}
    free, steered = (
        cosim.run(city(tmp_path, overrides | extra), controller="p2charging").summary["fleet_end_kwh"] / 600
        for extra in ({}, {"controller.end_soc": 0.55})
    )
    assert (free > 0.75, steered) == (True, pytest.approx(0.55, abs=0.03))


def test_speeds_between_places_by_minute_of_the_day(tmp_path):
    speeds = {"path": "s.csv", "columns": {"speed_km_s": "v"}}
    case = small_case(tmp_path, {"roads.travel_times": speeds}, s="from,to,minute,v\nb,c,0,0.02\nb,c,485,0.01\n")
    assert cosim.run(case, controller="rec").moves.leave_s.tolist() == [300, 800]


def test_a_row_of_totals_is_not_taken_for_a_region(tmp_path):
    assert "sum of the other rows" in faults(tmp_path, GRID, **TABLES | {"regions": REGIONS + "Total,3160,3000\n"})[0]


def test_a_plan_counts_the_inverter_s_loss_on_unmanaged_vehicles(tmp_path):
    overrides = {"fleet.unmanaged_share": 0.5, "fleet.start_soc": 0.05, "stations.inverter_efficiency": 0.8}
    simulation = cosim.Simulation(small_case(tmp_path, overrides, vehicles="node\nb\nb\n", requests=NOBODY))
    observation = simulation.step(cosim.Instructions())
    assert observation.station_kw.sum() == pytest.approx(50 / 0.8)
    assert unmanaged_kva(observation).real.sum() == pytest.approx(50 / 0.8)


def test_a_region_takes_one_curve_and_only_the_one_that_is_named(tmp_path):
    own = "time,name,load\n08:00,west,1\n08:00,West,2\n08:00,east,1\n09:00,west,1\n09:00,West,1\n09:00,east,1\n"
    assert "second curve for west" in faults(tmp_path, GRID | {"grid.region_loads": "own.csv"}, own=own, **TABLES)[0]
    named = {"grid.region_loads": {"path": "own.csv", "column": "west"}}
    case = city(tmp_path, named, own="time,west,total\n08:00,1,3\n09:00,2,4\n")
    assert any("no curve for east" in note for note in case.notes)
