"""OpenStreetMap's tags: which ways are driven, and how fast."""

import json

import networkx as nx
import pandas as pd
import pytest
from builders import faults, small_case
from test_road_files import ride

import cosim

FORMS = ["map.graphml", "map.json", "map.csv"]
MILE = 1.609344


def save(folder, name, ways):
    """Each of `ways` is (from, to, metres, tags), and runs both ways. Returns the overrides that name the file."""
    graph = nx.MultiDiGraph()
    for start, end, metres, tags in ways:
        tags = tags if name.endswith("json") else {key: str(value) for key, value in tags.items()}
        graph.add_edges_from([(start, end), (end, start)], length=float(metres), osmid=1, **tags)
    if name.endswith("graphml"):
        nx.write_graphml(graph, folder / name)
    elif name.endswith("json"):
        (folder / name).write_text(json.dumps(nx.node_link_data(graph, edges="links")))
    else:
        pd.DataFrame(nx.to_pandas_edgelist(graph, "u", "v")).to_csv(folder / name, index=False)
    return {"roads.file": name}


def speeds_from_a(case):
    roads = case.system.roads
    kmh = 3600 * roads.length_km / roads.seconds[0]
    return {
        str(roads.node[roads.head[road]]): kmh[road] for road in range(len(kmh)) if roads.node[roads.tail[road]] == "a"
    }


STREET = {"highway": "secondary", "maxspeed": "50"}
BLOCK = [("a", "b", 1500, STREET), ("b", "c", 1500, STREET)]


@pytest.mark.parametrize("name", FORMS)
def test_a_taxi_goes_round_the_steps(name, tmp_path):
    case = small_case(tmp_path, save(tmp_path, name, [*BLOCK, ("a", "c", 300, {"highway": "steps"})]))
    assert ride(case) == pytest.approx((3.6, 3.0))
    assert f"{name}: 2 of 6 ways are not open to cars, and are left out: 2 highway=steps" in case.notes


@pytest.mark.parametrize("name", FORMS)
def test_which_ways_are_open(name, tmp_path):
    opened = [
        {"highway": "service"},
        {"highway": ["residential", "tertiary"]},
        {"highway": "I-80"},
        {"access": "destination"},
        {"access": "delivery;customers"},
        {"access": "no", "taxi": "yes"},
        {"vehicle": "no", "motorcar": "designated"},
        {"highway": "pedestrian", "motor_vehicle": "yes"},
    ]
    closed = [
        *({"highway": kind} for kind in ("footway", "cycleway", "path", "track", "busway", "construction")),
        {"highway": ["residential", "footway"]},
        {"highway": "footway", "access": "yes"},
        {"highway": "steps", "motor_vehicle": "yes"},
        {"highway": "service", "service": "emergency_access"},
        {"access": "private"},
        {"access": ["yes", "no"]},
        {"access": "yes", "motor_vehicle": "agricultural;forestry"},
        {"vehicle": "no"},
        {"motorcar": "yes", "taxi": "no"},
    ]
    spurs = [("a", f"n{number}", 100, STREET | tags) for number, tags in enumerate(opened + closed)]
    case = small_case(tmp_path, save(tmp_path, name, BLOCK + spurs))
    assert set(speeds_from_a(case)) == {"b", *(f"n{number}" for number in range(len(opened)))}
    assert not any("cut off" in note for note in case.notes)


@pytest.mark.parametrize("name", FORMS)
def test_named_speeds(name, tmp_path):
    limits = [
        ("DE:urban", 50),
        ("DE:rural", 100),
        ("FR:rural", 80),
        ("RU:urban", 60),
        ("BE-VLG:rural", 70),
        ("BE-VLG:motorway", 120),
        ("GB:nsl_single", 60 * MILE),
        ("GB:zone20", 20 * MILE),
        ("DE:zone30", 30),
        ("DE:zone:20", 20),
        ("zone:30", 30),
        ("walk", 7),
        ("none", 130),
        ("30 mph", 30 * MILE),
        ("50;30", 40),
        (["DE:urban", "30"], 40),
    ]
    spurs = [("a", f"n{k}", 1000, {"highway": "trunk", "maxspeed": tag}) for k, (tag, _) in enumerate(limits)]
    speeds = speeds_from_a(small_case(tmp_path, save(tmp_path, name, BLOCK + spurs)))
    assert [speeds[f"n{k}"] for k in range(len(limits))] == pytest.approx([kmh for _, kmh in limits], rel=1e-3)


@pytest.mark.parametrize("name", FORMS)
def test_a_road_without_a_speed_takes_one_of_its_class(name, tmp_path):
    spurs = {
        "fast": {"highway": "motorway", "maxspeed": "110"},
        "same": {"highway": "secondary", "maxspeed": "signals"},
        "home": {"highway": "residential", "maxspeed": "none"},
        "plain": {},
    }
    overrides = save(tmp_path, name, BLOCK + [("a", end, 1000, tags) for end, tags in spurs.items()])
    case = small_case(tmp_path, overrides)
    assert speeds_from_a(case) == pytest.approx({"b": 50, "fast": 110, "same": 50, "home": 30, "plain": 70}, rel=1e-3)
    for words in (
        "2 secondary at 50 km/h (the mean of that class)",
        "2 residential at 30 km/h (the default for that class)",
        "2 of no class at 70 km/h (the mean of all roads)",
        "are not used: signals",
    ):
        assert words in "\n".join(case.notes)
    case = small_case(tmp_path, overrides | {"roads.speed_kmh": 20})
    assert speeds_from_a(case)["home"] == pytest.approx(20)
    assert "roads: 6 have no speed: they take roads.speed_kmh, 20 km/h" in case.notes


def test_what_is_named_on_a_closed_way(tmp_path):
    overrides = save(tmp_path, "map.csv", [*BLOCK, ("b", "park", 50, {"highway": "footway"})])
    assert "only ways closed to cars reach" in faults(tmp_path, overrides, vehicles="node\npark\n")[0]
    assert "no route open to cars" in faults(tmp_path, overrides, requests="time,from,to\n08:00,a,park\n")[0]
    times = "from,to,time,minutes\nb,park,08:00,1\na,b,08:00,3\n"
    case = small_case(tmp_path, overrides | {"roads.travel_times": "times.csv"}, times=times)
    assert speeds_from_a(case) == pytest.approx({"b": 30})


def test_a_walking_network_is_refused(tmp_path):
    save(tmp_path, "map.graphml", [("a", "b", 50, {"highway": "footway"})])
    with pytest.raises(cosim.InputError, match="none of its ways is open to cars"):
        cosim.inspect(tmp_path / "map.graphml")
