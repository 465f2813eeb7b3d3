"""Outages, closures, deratings and surges; the fleet's effect on the grid; and the marginal cost of charging."""

import numpy as np
import pytest
from builders import NOBODY, every_controller, faults, random_town, small_case

import cosim
from cosim.control.registry import CONTROLLERS

RATED = {"grid.ratings": [{"from_bus": 17, "to_bus": 18, "current_a": 10}]}
ROADS = "from,to,length_km,minutes,two_way\na,b,5,5,true\nb,c,5,5,true\nb,d,4,5,true\nd,c,4,5,true\n"


@pytest.mark.parametrize("name", ["coordinated", "rec", "p2charging", "greedy"])
def test_vehicles_leave_a_station_that_fails(name, tmp_path):
    stations = "station,node,bus,plugs,plug_kw\nS,b,18,2,50\nT,c,2,2,50\n"
    event = {"kind": "station_outage", "station": "S", "start": "08:05", "end": "09:00", "announced": False}
    overrides = {"events": [event], "fleet.start_soc": 0.06, "time.steps": 8, "controller.low_soc": 0.3}
    case = small_case(tmp_path, overrides, stations=stations, vehicles="node\nb\n", requests=NOBODY)
    results = cosim.run(case, controller=name)
    steps = results.stations.query("charging_kw > 0").groupby("station").step.apply(list)
    assert steps["S"] == [0] and len(steps["T"]) >= 3
    assert cosim.validate(results).ok


@pytest.mark.parametrize("announced", [True, False])
def test_only_an_announced_outage_is_planned_for(announced, tmp_path):
    stations = "station,node,bus,plugs,plug_kw\nS,b,18,2,50\nT,d,2,2,50\n"
    event = {"kind": "station_outage", "station": "S", "start": "08:05", "announced": announced}
    roads = "from,to,length_km,minutes,two_way\na,b,2,5,true\na,d,3,5,true\n"
    overrides = {"events": [event], "fleet.start_soc": 0.2, "time.steps": 6, "controller.horizon": 5}
    case = small_case(tmp_path, overrides, stations=stations, roads=roads, vehicles="node\na\n", requests=NOBODY)
    assert cosim.run(case).vehicles.node[0] == ("d" if announced else "b")


@pytest.mark.parametrize("name", ["coordinated", "rec"])
@pytest.mark.parametrize(("end", "way", "minutes"), [("09:00", [0, 2, 3], 15), ("08:10", [0, 1], 15)])
def test_a_closed_road_is_driven_round_or_waited_for(name, end, way, minutes, tmp_path):
    roads = ROADS if len(way) == 3 else ROADS.replace("4,5", "4,9")
    event = {"kind": "road_closure", "from_node": "b", "to_node": "c", "start": "08:05", "end": end, "announced": False}
    results = cosim.run(small_case(tmp_path, {"events": [event]}, roads=roads, vehicles="node\na\n"), controller=name)
    ride = results.requests.iloc[0]
    assert results.moves.dropna().road.tolist() == way
    assert (ride.dropoff_time - ride.pickup_time).seconds == 60 * minutes
    assert cosim.validate(results).ok


@pytest.mark.parametrize(("name", "holds"), [("coordinated", True), ("poet", True), ("uncoordinated", False)])
def test_a_derated_line(name, holds, tmp_path):
    event = {"kind": "derating", "from_bus": 18, "to_bus": 17, "factor": 0.4, "start": "08:05", "end": "08:15"}
    overrides = RATED | {"events": [event], "fleet.start_soc": 0.05, "controller.gamma": 0}
    results = cosim.run(small_case(tmp_path, overrides, vehicles="node\nb\nb\n", requests=NOBODY), controller=name)
    check, current = cosim.validate(results), results.branches.query("branch == '17-18'").current_a
    assert (check.mismatches, check.ok) == ([], holds)
    assert (current > 4.004).tolist() == [True, not holds, not holds, True]
    over = [] if holds else [{"kind": "line", "element": "17-18", "minutes": 10, "base_minutes": 0}]
    assert results.summary["minutes_over"] == over


@pytest.mark.parametrize("announced", [True, False])
def test_a_surge_is_foreseen_only_if_announced(announced, tmp_path):
    event = {
        "kind": "demand_surge",
        "factor": 3,
        "start": "08:05",
        "end": "08:15",
        "origins": ["a"],
        "announced": announced,
    }
    requests = NOBODY + "08:00,a,c\n08:10,a,b\n08:10,c,b\n"
    simulation = cosim.Simulation(small_case(tmp_path, {"events": [event]}, requests=requests))
    seen = [len(simulation.forecast().requests)]
    simulation.step(cosim.Instructions())
    assert [*seen, len(simulation.forecast().requests)] == [4 if announced else 2, 4]


@pytest.mark.parametrize("name", every_controller("coordinated", "drivers", "greedy", "sac", "poet"))
def test_every_controller_keeps_its_books_through_events(name, tmp_path):
    seed = list(CONTROLLERS).index(name)
    events = [
        {"kind": "station_outage", "station": seed % 2, "start": "08:15", "end": "08:45"},
        {"kind": "road_closure", "from_node": 0, "to_node": 1, "start": "08:10", "end": "08:50"},
        {"kind": "demand_surge", "factor": 2, "start": "08:20"},
        {"kind": "derating", "substation": 1, "factor": 0.61, "start": "08:30"},
    ]
    events = [event | {"announced": bool((seed + number) % 3)} for number, event in enumerate(events)]
    results = cosim.run(random_town(tmp_path, seed, {"events": events, "grid.substation_kva": 3800}), controller=name)
    assert cosim.validate(results).mismatches == []
    assert results.summary["requests"] > 14


@pytest.mark.parametrize(
    ("event", "message"),
    [
        ({"kind": "station_outage", "station": "Z"}, "'Z' is no station"),
        ({"kind": "station_outage", "station": "S", "factor": 2}, "takes station"),
        ({"kind": "station_outage", "station": "S", "start": "11:00"}, "no step of the run"),
        ({"kind": "station_outage", "station": "S", "start": "25:00"}, "hour must be"),
        ({"kind": "road_closure", "from_node": "a", "to_node": "c"}, "no road leads"),
        ({"kind": "derating", "from_bus": 1, "to_bus": 2, "factor": 0.5}, "unrated"),
        ({"kind": "demand_surge", "factor": 0.5}, "at least 1"),
    ],
)
def test_a_faulty_event(event, message, tmp_path):
    assert message in faults(tmp_path, {"events": [event]})[0]


def test_an_event_may_be_under_way_at_the_start(tmp_path):
    event = {"kind": "station_outage", "station": "S", "start": "07:30", "end": "08:10"}
    results = cosim.run(small_case(tmp_path, {"events": [event]}, vehicles="node\nb\n", requests=NOBODY))
    assert results.stations.plugged.tolist() == [0, 0, 1, 1]


@pytest.mark.parametrize(("end", "fare"), [("08:30", 27.5), ("11:00", np.nan)])
def test_a_closure_earns_no_fare(end, fare, tmp_path):
    event = {"kind": "road_closure", "from_node": "b", "to_node": "c", "end": end}
    case = small_case(tmp_path, {"events": [event], "demand.fare_per_minute": 1, "time.steps": 40})
    assert cosim.run(case, controller="rec").requests.fare[0] == pytest.approx(fare, nan_ok=True)


def test_exports_heed_a_derating_within_the_period(tmp_path):
    event = {"kind": "derating", "from_bus": 17, "to_bus": 18, "factor": 0.4, "start": "08:05"}
    overrides = RATED | {
        "events": [event],
        "controller.period_minutes": 20,
        "solar": {"output": "sun.csv", "kwp_per_plug": 200},
    }
    results = cosim.run(small_case(tmp_path, overrides, sun="time,kw\n08:00,1\n09:00,1\n", vehicles="node,soc\na,1\n"))
    assert results.summary["max_loading_percent"] == pytest.approx(100, abs=0.1)


def test_the_grid_without_the_fleet(tmp_path):
    summary = cosim.run(small_case(tmp_path, {"grid.load_scale": 1}), controller="uncoordinated").summary
    base = [summary[f"base_{key}"] for key in ("peak_load_kw", "loss_kwh", "min_voltage_pu")]
    assert base == pytest.approx([3715, 202.677 / 3, 0.91309], rel=1e-5)
    assert summary["loss_kwh"] > summary["base_loss_kwh"]


@pytest.mark.parametrize("method", ["cuts", "monolithic"])
def test_marginal_cost_is_the_tariff_or_the_worth_of_the_charge_displaced(method, tmp_path):
    stations = "station,node,bus,plugs,plug_kw\nS,b,18,2,50\nbeside,a,18,1,50\nfree,c,2,1,50\n"
    weights = {
        "horizon": 1,
        "method": method,
        "urgency_per_kwh": 3,
        "urgency_below_soc": 1,
        "shortfall_per_kwh_hour": 0,
    }
    overrides = {"grid.ratings": [{"from_bus": 17, "to_bus": 18, "current_a": 4}], "controller": weights}
    case = small_case(tmp_path, overrides, stations=stations, vehicles="node\nb\n", requests=NOBODY)
    # A kWh at the plug is worth the tariff, and stores 0.9 kWh whose urgency at half charge is 1.5.
    cost = cosim.run(case).stations.query("step == 0").marginal_cost_per_kwh
    assert cost.tolist() == pytest.approx([0.2 + 0.9 * 1.5] * 2 + [0.2], abs=1e-3)
    assert np.isnan(cosim.run(case, controller="uncoordinated").stations.marginal_cost_per_kwh).all()
