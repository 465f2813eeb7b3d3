"""The city-scale rules, zones, traffic, and the Manhattan day."""

import json

import numpy as np
import pytest
from builders import NOBODY, small_case

import cosim
from cosim.outputs.recording import recorder
from transport import routing

TWO_STATIONS = "station,node,bus,plugs,plug_kw\nnear,a,2,1,50\nfar,b,3,1,50\n"
NODES = "node,lon,lat\na,0,0\nb,0,0.01\nc,0,0.05\n"


def charging_nodes(results):
    plugged = results.vehicles.query("activity == 'charging'")
    return plugged.groupby("vehicle").node.first().to_dict()


def test_rec_waits_for_15_percent_then_fills_up_where_it_is_done_soonest(tmp_path):
    vehicles = "node,soc\na,0.13\na,0.14\na,0.16\n"
    case = small_case(tmp_path, {"time.steps": 16}, requests=NOBODY, stations=TWO_STATIONS, vehicles=vehicles)
    results = cosim.run(case, controller="rec")
    assert charging_nodes(results) == {1: "a", 2: "b"}
    assert results.vehicles.energy_kwh.tail(3).tolist() == pytest.approx([50, 50, 8])


def test_rec_queues_when_the_drive_would_take_longer(tmp_path):
    roads = "from,to,km,minutes,two_way\na,b,5,70,yes\nb,c,5,5,yes\n"
    tables = {"requests": NOBODY, "stations": TWO_STATIONS, "vehicles": "node,soc\na,0.13\na,0.14\n", "roads": roads}
    assert charging_nodes(cosim.run(small_case(tmp_path, {"time.steps": 16}, **tables), controller="rec")) == {
        1: "a",
        2: "a",
    }


def test_a_slow_plug_next_door_loses_to_a_fast_one_further_off(tmp_path):
    stations = TWO_STATIONS.replace("2,1,50", "2,9,7")
    case = small_case(tmp_path, requests=NOBODY, stations=stations, vehicles="node,soc\na,0.1\n")
    assert charging_nodes(cosim.run(case, controller="rec")) == {1: "b"}


def test_proactive_full_uses_only_plugs_that_are_free(tmp_path):
    vehicles = "node,soc\na,0.3\na,0.4\nb,0.45\na,0.6\n"
    case = small_case(tmp_path, requests=NOBODY, stations=TWO_STATIONS, vehicles=vehicles)
    results = cosim.run(case, controller="proactive-full")
    assert (charging_nodes(results), results.summary["empty_km"]) == ({1: "a", 3: "b"}, 0)
    assert not results.stations.queued.any()


@pytest.mark.long
def test_drivers_keep_the_papers_habits(tmp_path):
    """Parked vehicles that run down by idling, so that each charge starts right at its threshold."""
    overrides = {
        "time.steps": 450,
        "time.step_minutes": 2,
        "fleet.size": 300,
        "fleet.idle_kw": 6,
        "fleet.reserve_soc": 0,
    }
    stations = "station,node,bus,plugs,plug_kw\nS,a,2,300,150\n"
    case = small_case(
        tmp_path, overrides | {"fleet.start_soc": 0.61}, requests=NOBODY, stations=stations, vehicles="node\na\n"
    )
    table = cosim.run(case, controller="drivers").vehicles
    soc, plugged = (table[name].to_numpy().reshape(450, -1) for name in ("energy_kwh", "activity"))
    change = np.diff((plugged == "charging").astype(int), axis=0)
    starts, ends = (soc[(change == sign).argmax(axis=0), np.arange(300)] / 50 for sign in (1, -1))
    assert (np.mean(starts < 0.2), np.mean(ends > 0.8)) == pytest.approx((0.639, 0.775), abs=0.06)


def test_vacant_vehicles_drift_to_where_passengers_were_missed(tmp_path):
    tables = {"requests": NOBODY + "08:00,c,b\n08:25,c,b\n", "vehicles": "node\na\n"}
    overrides = {"time.steps": 8, "demand.max_wait_minutes": 5}
    for minutes, served in ((30, 1), (0, 0)):
        case = small_case(tmp_path, overrides | {"controller.cruise_minutes": minutes}, **tables)
        assert cosim.run(case, controller="rec").summary["served"] == served


def test_charging_tapers_and_mixed_vehicles_keep_their_own_limits(tmp_path):
    vehicles = "node,soc,battery_kwh,max_charge_kw,taper_soc\nb,0.1,20,60,0.5\nb,0.1,80,11,1\n"
    case = small_case(tmp_path, {"time.step_minutes": 1, "time.steps": 50}, requests=NOBODY, vehicles=vehicles)
    small, large = (rows for _, rows in cosim.run(case, controller="rec").vehicles.groupby("vehicle"))
    soc = (small.energy_kwh.shift(fill_value=2) / 20)[small.energy_kwh < 20]
    assert small.charge_kw[soc.index].to_numpy() == pytest.approx(np.minimum(50, 60 - 96 * (soc - 0.5)))
    assert (small.energy_kwh.max(), set(large.charge_kw)) == (20, {11})


def test_traffic_slows_every_road_by_time_of_day(tmp_path):
    case = small_case(
        tmp_path, {"roads.traffic": "t.csv", "time.steps": 6}, t="time,factor\n08:00,1\n08:05,2.5\n09:00,1\n"
    )
    assert cosim.run(case, controller="rec").moves.leave_s.tolist() == [300, 1050]


def test_the_minimum_fare(tmp_path):
    for minimum, fare in ((0, 17.5), (20, 20)):
        assert (
            cosim.run(small_case(tmp_path, {"demand.fare_minimum": minimum}), controller="rec").summary["revenue"]
            == fare
        )


def test_resampled_requests_stay_in_the_run_and_near_their_times(tmp_path):
    case = small_case(tmp_path, {"demand.resample_minutes": 3, "demand.requests": 500})
    assert (len(case.scenario.requests), case.scenario.requests.time_s.min(), case.scenario.requests.time_s.max()) == (
        500,
        0,
        pytest.approx(180, abs=3),
    )


@pytest.mark.parametrize(
    ("overrides", "groups"),
    [
        ({}, ["a", "bc"]),
        ({"zones.count": 2, "roads.nodes": "n.csv"}, ["ab", "c"]),
        ({"zones.count": 3}, ["a", "b", "c"]),
        ({"zones.file": "z.csv", "roads.nodes": "n.csv"}, ["ab", "c"]),
        ({"zones.file": "z.geojson", "roads.nodes": "n.csv"}, ["a", "bc"]),
    ],
)
def test_zones(overrides, groups, tmp_path):
    features = [
        {"geometry": {"type": "Polygon", "coordinates": [[[-1, y], [1, y], [1, y + 0.01], [-1, y + 0.01], [-1, y]]]}}
        for y in (-0.005, 0.005, 9)
    ]
    (tmp_path / "z.geojson").write_text(json.dumps({"features": features}))
    system = small_case(tmp_path, overrides, stations=TWO_STATIONS, n=NODES, z="zone,lon,lat\nx,0,0\ny,0,0.04\n").system
    zones = system.zones
    assert sorted("".join(system.roads.node[zones.of_node == zone]) for zone in range(len(zones))) == groups
    assert zones.of_node[zones.centre].tolist() == list(range(len(zones)))


def test_compiling_and_writing_in_pieces_change_nothing(tmp_path, monkeypatch):
    overrides = {"time.steps": 30, "demand.requests": 30, "demand.resample_minutes": 120, "demand.max_wait_minutes": 10}
    whole = cosim.run(small_case(tmp_path, overrides), controller="rec")
    monkeypatch.setattr(recorder, "BUFFER_ROWS", 500)
    monkeypatch.setattr(routing, "COMPILE_ABOVE_ROADS", 0)
    pieces = cosim.run(small_case(tmp_path, overrides), controller="rec")
    assert all(getattr(whole, table).equals(getattr(pieces, table)) for table in ("vehicles", "moves", "requests"))
    assert pieces.summary["region_ramping_kw"] == pytest.approx(whole.summary["region_ramping_kw"])


@pytest.mark.long
def test_the_manhattan_day(data):
    results = cosim.run(cosim.load_case("manhattan-200", data=data))
    summary = results.summary
    assert [summary[key] for key in ("vehicles", "requests", "steps", "stranded")] == [200, 19_979, 1440, 0]
    assert summary["served"] > 0.732 * 19_979  # HIVE's share
    assert cosim.validate(results).ok
