"""Files of nodes, what snaps to the nodes, and what is said of the rest."""

import json

import networkx as nx
import numpy as np
import pytest
from builders import every_controller, faults, small_case

import cosim

DEGREE_KM = 111.195
ROADS = {
    "net.csv": "from,to,km,minutes,two_way\n1,2,1.6,2,yes\n",
    "net.tntp": "<NUMBER OF LINKS> 2\n1 2 900 1 2 ;\n2 1 900 1 2 ;\n",
    "net.json": json.dumps(
        {"nodes": [{"id": 1}, {"id": 2}], "links": [{"source": 1, "target": 2, "length": 1600, "minutes": 2}]}
    ),
    "net.graphml": "\n".join(nx.generate_graphml(nx.Graph([(1, 2, {"length": 1600, "minutes": 2})]))),
    "zones.csv": "from,to,km,minutes\n1,2,1.6,2\n2,1,1.6,2\n",
}
NUMBERED = {
    "requests": "time,from,to\n08:00,1,2\n",
    "vehicles": "node\n1\n",
    "stations": "node,bus,plugs,plug_kw\n1,2,1,50\n",
}


def points(key):
    features = [
        {"type": "Feature", "properties": {key: node}, "geometry": {"type": "Point", "coordinates": [lon, 50]}}
        for node, lon in ((2, 10.02), (1, 10))
    ]
    return json.dumps({"type": "FeatureCollection", "features": features})


NODES = {
    "nodes.csv": "node,lon,lat\n2,10.02,50\n1,10,50\n",
    "nodes.tsv": "node\tlat\tlon\n2\t50\t10.02\n1\t50\t10\n",
    "nodes.tntp": "Node\tX\tY\t;\n1\t10\t50\t;\n2\t10.02\t50\t;\n",
    "nodes.txt": "node lat lon ;\n1 50 10 ;\n2 50 10.02 ;\n",
    "nodes.dat": "1 10 50\n2 10.02 50\n",
    "nodes.geojson": points("id"),
}


@pytest.mark.parametrize("roads", ROADS)
def test_any_roads_take_any_nodes(roads, tmp_path):
    (tmp_path / roads).write_text(ROADS[roads])
    for name, text in NODES.items():
        (tmp_path / name).write_text(text)
        section = {"file": None, "zone_times" if roads == "zones.csv" else "file": roads, "nodes": name}
        system = small_case(tmp_path, overrides_for(section), **NUMBERED).system
        placed = dict(zip(system.roads.node, system.position.tolist(), strict=True))
        assert placed == {"1": [10, 50], "2": [10.02, 50]}, name


def overrides_for(section):
    return {f"roads.{key}": value for key, value in section.items()}


def test_points_need_names_that_the_roads_use(tmp_path):
    (tmp_path / "net.tntp").write_text(ROADS["net.tntp"])
    (tmp_path / "nodes.geojson").write_text(points("junction"))
    overrides = {"roads.file": "net.tntp", "roads.nodes": "nodes.geojson"}
    assert "columns = { node =" in faults(tmp_path, overrides, **NUMBERED)[0]
    overrides["roads.nodes"] = {"path": "nodes.geojson", "columns": {"node": "junction"}}
    assert faults(tmp_path, overrides, **NUMBERED) == []
    overrides["roads.nodes"] = "other.csv"
    assert "none of the roads' nodes" in faults(tmp_path, overrides, other="node,lon,lat\n7,1,1\n", **NUMBERED)[0]


COARSE = {
    "roads": "from,to,length_km,minutes,two_way\na,b,2,4,yes\nb,c,3,6,yes\n",
    "nodes": "node,lon,lat\na,10,50\nb,10.028,50\nc,10.07,50\n",
    "vehicles": "node\na\na\nb\n",
}
BY_POSITION = "time,origin_lon,origin_lat,destination_lon,destination_lat\n"
SHORT_TRIPS = f"{BY_POSITION}08:00,9.99,50,10.01,50\n08:00,10,50,10,50.004\n08:00,10.028,49.993,10.028,50.007\n"
SHORT_KM = 1.3 * DEGREE_KM * np.array([0.02 * np.cos(np.radians(50)), 0.004, 0.014])


def coarse_case(folder, overrides=None, **tables):
    settings = {"roads.nodes": "nodes.csv", "demand.max_wait_minutes": 30, "time.steps": 8}
    return small_case(folder, settings | (overrides or {}), **(COARSE | {"requests": SHORT_TRIPS} | tables))


def ride_minutes(results):
    return ((results.requests.dropoff_time - results.requests.pickup_time).dt.total_seconds() / 60).to_numpy()


@pytest.mark.parametrize("controller", every_controller("greedy", "coordinated"))
def test_trips_within_one_node_take_their_time_energy_and_fare(controller, tmp_path):
    fares = {"demand.fare_base": 5, "demand.fare_per_km": 2, "demand.fare_per_minute": 0, "demand.fare_minimum": 0}
    case = coarse_case(tmp_path, fares | {"fleet.kwh_per_km": 0.2, "fleet.idle_kw": 0})
    assert any("3 of 3 requests start and end at one node" in note for note in case.notes)
    results = cosim.run(case, controller=controller)
    assert cosim.validate(results).ok
    served = results.requests.fare.notna().to_numpy()
    assert served.all() or (controller == "random" and served.any())
    assert ride_minutes(results)[served] == pytest.approx(2 * SHORT_KM[served], abs=0.011)
    assert results.requests.fare[served].to_numpy() == pytest.approx(5 + 2 * SHORT_KM[served], abs=0.011)
    assert results.summary["carrying_km"] == pytest.approx(SHORT_KM[served].sum(), abs=0.015)
    first = results.vehicles[(results.vehicles.step == 0) & (results.vehicles.carrying_km > 0)]
    start_kwh = case.system.fleet.start_kwh[0]
    assert (start_kwh - first.energy_kwh).to_numpy() == pytest.approx(0.2 * first.distance_km.to_numpy(), abs=1e-4)


def test_a_trip_within_one_node_feels_the_traffic(tmp_path):
    case = coarse_case(tmp_path, {"roads.traffic": "traffic.csv"}, traffic="time,factor\n08:00,2\n09:00,2\n")
    assert ride_minutes(cosim.run(case, controller="greedy")) == pytest.approx(4 * SHORT_KM, abs=0.021)


def test_a_trip_within_one_node_is_fetched_round_a_closure(tmp_path):
    closure = {"kind": "road_closure", "from_node": "b", "to_node": "a"}
    closure |= {"start": "2020-01-06T08:05:00", "end": "2020-01-06T09:00:00"}
    tables = {
        "roads": "from,to,length_km,minutes,two_way\na,b,2,4,yes\nb,c,3,6,yes\nb,a,3,6,no\nb,d,2,4,yes\nd,a,2,4,yes\n",
        "nodes": COARSE["nodes"] + "d,10.02,50.02\n",
        "vehicles": "node\nc\n",
        "requests": f"{BY_POSITION}08:00,9.99,50,10.01,50\n",
    }
    results = cosim.run(coarse_case(tmp_path, {"events": [closure]}, **tables), controller="greedy")
    assert cosim.validate(results).ok
    assert results.summary["mean_wait_minutes"] == pytest.approx(14)
    assert results.summary["carrying_km"] == pytest.approx(SHORT_KM[0], abs=0.005)


def test_straight_lines_between_listed_nodes_keep_a_short_trips_length(tmp_path):
    case = coarse_case(tmp_path, {"roads.file": None, "roads.speed_kmh": 60})
    assert ride_minutes(cosim.run(case, controller="greedy")) == pytest.approx(SHORT_KM, abs=0.006)


def test_zones_that_share_a_node(tmp_path):
    tables = {
        "zones": "zone,lon,lat\nnorth,10,50.004\nsouth,10,49.995\nmiddle,10.028,50\neast,10.07,50\n",
        "requests": "time,origin_zone,destination_zone\n08:00,north,south\n08:00,north,north\n",
    }
    results = cosim.run(coarse_case(tmp_path, {"zones.file": "zones.csv"}, **tables), controller="greedy")
    assert ride_minutes(results) == pytest.approx([2 * 1.3 * 0.009 * DEGREE_KM, 2], abs=0.011)


def test_a_learned_forecast_knows_its_own_days_trips(tmp_path):
    requests = f"{BY_POSITION}2020-01-06 08:00,9.99,50,10.01,50\n2020-01-07 08:05,10.07,50,10.07,50.004\n"
    seen = []

    class Watcher:
        def decide(self, observation, forecast):
            day = forecast.samples[0]
            seen.extend(observation.system.router.trips(day.origin, day.destination, day.time_s, day.loop_km).km)
            return cosim.Instructions()

    overrides = {"forecast.kind": "learned", "forecast.days": ["2020-01-07"]}
    cosim.run(coarse_case(tmp_path, overrides, requests=requests), controller=Watcher())
    assert seen == pytest.approx([SHORT_KM[1]], abs=0.005)


def test_what_is_far_from_the_roads_names_the_key(tmp_path):
    far = f"{BY_POSITION}08:00,10,50.02,10.07,50\n"
    stations = "lon,lat,bus,plugs,plug_kw\n10,50.02,2,1,50\n"
    for tables in ({"requests": far}, {"stations": stations}, {"vehicles": "lon,lat\n10,50.02\n"}):
        with pytest.raises(cosim.InputError, match=r"too far from the roads \(raise roads.max_snap_km, now 1\)"):
            coarse_case(tmp_path, **tables)
        assert not any("too far" in note for note in coarse_case(tmp_path, {"roads.max_snap_km": 3}, **tables).notes)
    case = coarse_case(tmp_path, requests=far + "08:00,10,50,10.07,50\n", stations=stations + "10,50,2,1,50\n")
    assert sum("roads.max_snap_km" in note for note in case.notes) == 2


@pytest.mark.parametrize("power", ["", "0", "11"])
def test_a_kind_of_charger_can_be_left_out(power, tmp_path):
    stations = f"station,node,bus,plugs,charger,plug_kw\nS,b,2,1,CCS,50\nS,b,2,1,Gas pump,{power}\n"
    found = faults(tmp_path, stations=stations)
    assert ['stations.charger_kw = { "gas pump" = 0 }' in fault for fault in found] == [True] * (power != "11")
    case = small_case(tmp_path, {"stations.charger_kw": {"gas pump": 0}}, stations=stations)
    assert case.system.stations.charger_kw.tolist() == [50]
